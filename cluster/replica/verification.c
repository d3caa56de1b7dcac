/* Verifying a replica. A snapshot's digest is the sum of a hash for each file, name and block that a first
 * transfer of it would hold, so it does not depend on their order. A block of zeros counts as a hole. */
#include <errno.h>
#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>

#include "replica/conversation.h"

enum { DIGEST_BYTES = 32 };
enum part { PART_FILE, PART_NAME, PART_DELETION, PART_BLOCK };

struct digest {
    struct transfer_end *end;
    uint64_t tree;
    uint8_t sum[DIGEST_BYTES];
    uint64_t files;
    uint64_t bytes;
    uint64_t last_inode; /* a large file is in several batches */
    struct bytes buffer;
};

static void add(struct digest *digest, const uint64_t place[3], const void *data, size_t size)
{
    crypto_generichash_state state;
    uint8_t hash[DIGEST_BYTES];

    crypto_generichash_init(&state, NULL, 0, sizeof hash);
    crypto_generichash_update(&state, (const uint8_t *)place, 3 * sizeof *place);
    crypto_generichash_update(&state, data, size);
    crypto_generichash_final(&state, hash, sizeof hash);
    sodium_add(digest->sum, hash, sizeof hash);
}

static void add_entry(struct digest *digest, enum part part, xdrproc_t codec, const void *entry)
{
    digest->buffer.size = 0;
    uint8_t *encoded = bytes_reserve(&digest->buffer, WIRE_BATCH_MAX);

    add(digest, (const uint64_t[3]){part}, encoded, wire_encode(codec, entry, encoded, WIRE_BATCH_MAX));
}

static void add_blocks(struct digest *digest, uint64_t inode, uint64_t offset, const uint8_t *data,
                       size_t size)
{
    for (size_t done = 0; done < size; done += BLOCK_BYTES) {
        size_t length = MIN(BLOCK_BYTES, size - done);

        while (length && !data[done + length - 1])
            length--;
        if (length)
            add(digest, (const uint64_t[]){PART_BLOCK, inode, offset + done}, data + done, length);
        digest->bytes += length;
    }
}

static int add_data(struct digest *digest, const wire_batch *batch)
{
    struct transfer_end *end = digest->end;
    int error = 0;

    digest->buffer.size = 0;
    uint8_t *data = bytes_reserve(&digest->buffer, TRANSFER_DATA_MAX);

    for (const wire_run *run = ITEMS(batch, runs); run < ITEMS(batch, runs) + COUNT(batch, runs); run++)
        add_blocks(digest, run_file(batch, run)->handle.inode, 0, (const uint8_t *)ITEMS(run, bytes),
                   COUNT(run, bytes));
    for (struct piece piece = {0}; !error && piece_next(end, batch, digest->tree, &piece);) {
        if ((error = end->read(end, &piece.file, piece.offset, data, piece.size)))
            return transfer_fail(end, error, "inode %" PRIu64 " cannot be read: %s", piece.file.inode,
                                 strerror(-error));
        add_blocks(digest, piece.file.inode, piece.offset, data, piece.size);
        error = end->advance(end, piece.size);
    }
    return error ? error : end->advance(end, 0);
}

static int add_batch(struct digest *digest, const wire_batch *batch)
{
    for (const wire_sent_file *file = ITEMS(batch, files); file < ITEMS(batch, files) + COUNT(batch, files);
         file++) {
        if (file->attributes.handle.inode == digest->last_inode)
            continue;
        digest->last_inode = file->attributes.handle.inode;
        digest->files += file->attributes.links && digest->last_inode != ROOT_INODE;
        add_entry(digest, PART_FILE, WIRE_CODEC(wire_sent_file), file);
    }
    for (unsigned i = 0; i < COUNT(batch, names); i++)
        add_entry(digest, PART_NAME, WIRE_CODEC(wire_sent_name), &ITEMS(batch, names)[i]);
    for (unsigned i = 0; i < COUNT(batch, deletions); i++)
        add_entry(digest, PART_DELETION, WIRE_CODEC(wire_sent_deletion), &ITEMS(batch, deletions)[i]);
    return add_data(digest, batch);
}

/* With `shows_life`, it sends an empty object after each batch. */
static int digest_tree(struct transfer_end *end, uint64_t tree, bool shows_life, json_t **result)
{
    struct digest digest = {.end = end, .tree = tree};
    struct bytes message = {0};
    char digits[2 * DIGEST_BYTES + 1];
    int error = 0;

    for (wire_place place = {0}; !error && !place_is_end(place);) {
        wire_batch batch;

        error =
            transfer_make_batch(end, tree, (wire_sending){.from = place, .lingers = true}, &message, &batch);
        if (!error && (error = add_batch(&digest, &batch)) == 0 && shows_life)
            error = transfer_say(end, json_object());
        place = batch.to;
        WIRE_FREE(wire_batch, &batch);
    }
    bytes_free(&message);
    bytes_free(&digest.buffer);
    *result = json_pack("{s:s, s:I, s:I}", "digest",
                        sodium_bin2hex(digits, sizeof digits, digest.sum, DIGEST_BYTES), "files",
                        (json_int_t)digest.files, "bytes", (json_int_t)digest.bytes);
    return error == -ESTALE ? transfer_fail(end, error, "the snapshot was deleted meanwhile; verify again")
                            : error;
}

static int hear_digest(struct transfer_end *end, json_t **result)
{
    int error;

    while ((error = transfer_hear(end, result)) == 0 && !json_object_size(*result))
        json_decref(*result);
    return error;
}

int transfer_verify(struct transfer_end *end, struct verification *verification)
{
    json_t *results[2] = {NULL, NULL};
    json_t *survey;
    int error = transfer_survey(end, &survey);
    const json_t *snapshots = json_object_get(survey, "snapshots");
    const json_t *newest = json_array_get(snapshots, json_array_size(snapshots) - 1);

    snprintf(verification->snapshot, sizeof verification->snapshot, "%s", text_of(newest, "name"));
    if (!error && (!newest || strcmp(text_of(survey, "state"), "following") != 0))
        error = transfer_fail(end, -ENOENT, "nothing has arrived in share \"%s\" yet", end->share);
    if (!error && (error = transfer_say(end, json_pack("{s:s}", "snapshot", verification->snapshot))) == 0 &&
        (error = digest_tree(end, number_of(newest, "tree"), false, &results[0])) == 0)
        error = hear_digest(end, &results[1]);
    verification->equal = json_equal(results[0], results[1]);
    for (size_t i = 0; i < COUNT_OF(results); i++) {
        verification->files[i] = number_of(results[i], "files");
        verification->bytes[i] = number_of(results[i], "bytes");
        json_decref(results[i]);
    }
    json_decref(survey);
    return transfer_conclude(end, error);
}

int transfer_serve_verification(struct transfer_end *end)
{
    json_t *survey = NULL;
    json_t *result = NULL;
    json_t *asked;
    int error = transfer_hear(end, &asked);

    if (!error)
        error = transfer_survey(end, &survey);
    uint64_t tree = survey_tree(survey, text_of(asked, "snapshot"));

    if (!error && !tree)
        error = transfer_fail(end, -ENOENT,
                              "the snapshot that the replica serves is gone; run the replica first");
    if (!error && (error = digest_tree(end, tree, true, &result)) == 0)
        error = transfer_say(end, json_incref(result));
    json_decref(result);
    json_decref(survey);
    json_decref(asked);
    return transfer_conclude(end, error);
}
