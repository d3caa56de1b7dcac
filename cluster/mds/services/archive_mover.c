#include "mds/services/archive_mover.h"

#include <errno.h>
#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>

#include "base/log.h"
#include "base/memory.h"
#include "mds/core/format.h"
#include "mds/core/server.h"
#include "mds/core/setup.h"
#include "store/epoch.h"

/* How long an archive may be silent. A program may have to fetch a tape. */
#define DIRECTORY_PATIENCE (120 * SECOND)
#define PROGRAM_PATIENCE (3600 * SECOND)

/* A name is EPOCH-CHANCE-HASH, in hexadecimal. */
enum {
    NUMBER_DIGITS = 16,
    HASH_BYTES = 32,
    HASH_AT = 2 * (NUMBER_DIGITS + 1),
    NAME_LENGTH = HASH_AT + 2 * HASH_BYTES
};

/* One pass over a file's bytes. */
struct pass {
    const struct archive_exchange *exchange;
    struct child *child;
    bool from_child;
    bool to_file;
    char hash[2 * HASH_BYTES + 1];
};

int archive_mover_prepare(struct mds *mds, struct archive_exchange *exchange)
{
    struct item item;
    int error = store_get(mds->store, TREE_CATALOG, (struct key){0, KIND_ARCHIVE, 0}, &item);

    *exchange = (struct archive_exchange){.local_io = mds->setup.local_io,
                                          .filesystem = mds->setup.volume->id,
                                          .epoch = store_epoch(mds->store)->number};
    if (error)
        return error == -ENOENT ? -ENOMEDIUM : error;
    if (item.size < 2 || item.size - 1 > sizeof exchange->path)
        return -EIO;
    exchange->kind = *(const uint8_t *)item.value;
    memcpy(exchange->path, (const char *)item.value + 1, item.size - 2);
    return 0;
}

static int spawn(const struct archive_exchange *exchange, const char *verb, struct child **child)
{
    char filesystem[NUMBER_DIGITS + 1];
    const char *arguments[] = {
        "lernas-archive", exchange->path, verb, filesystem, *exchange->name ? exchange->name : NULL, NULL};

    snprintf(filesystem, sizeof filesystem, "%016" PRIx64, exchange->filesystem);
    bool is_program = exchange->kind == ARCHIVE_PROGRAM;
    int error = loop_platform()->spawn(loop_platform(), is_program ? arguments + 1 : arguments,
                                       strcmp(verb, "put") == 0,
                                       is_program ? PROGRAM_PATIENCE : DIRECTORY_PATIENCE, child);

    if (error)
        log_error("cannot run %s: %s", arguments[exchange->kind == ARCHIVE_PROGRAM], strerror(-error));
    return error ? -EIO : 0;
}

static int run_verb(const struct archive_exchange *exchange, const char *verb, struct bytes *output)
{
    struct child *child;
    ssize_t got = spawn(exchange, verb, &child);

    if (got)
        return -EIO;
    while ((got = child->read(child, bytes_reserve(output, LOCAL_IO_BYTES_MAX), LOCAL_IO_BYTES_MAX)) > 0)
        output->size += (size_t)got;
    int error = child->finish(child);

    if (error || got)
        bytes_free(output);
    return got ? -EIO : error;
}

static int run_quietly(const struct archive_exchange *exchange, const char *verb)
{
    struct bytes output = {0};
    int error = run_verb(exchange, verb, &output);

    if (!error)
        bytes_free(&output);
    return error;
}

int archive_mover_set_up(void *exchange)
{
    return run_quietly(exchange, "prepare");
}

int archive_mover_delete(void *exchange)
{
    return run_quietly(exchange, "delete");
}

int archive_mover_list(void *argument)
{
    struct inventory *inventory = argument;

    return run_verb(&inventory->exchange, "list", &inventory->names);
}

bool is_object_name(const char *text)
{
    return strlen(text) == NAME_LENGTH && strspn(text, "0123456789abcdef-") == NAME_LENGTH;
}

bool archive_mover_may_delete(const struct archive_exchange *exchange)
{
    return is_object_name(exchange->name) && strtoull(exchange->name, NULL, 16) <= exchange->epoch;
}

/* Blocks of zeros stay holes. */
static int write_sparsely(const struct archive_exchange *exchange, uint64_t offset, const uint8_t *data,
                          size_t size)
{
    int error = 0;

    for (size_t first = 0, end; first < size && !error; first = end + BLOCK_BYTES) {
        for (end = first; end < size && !sodium_is_zero(data + end, MIN(BLOCK_BYTES, size - end));)
            end = MIN(end + BLOCK_BYTES, size);
        if (end > first)
            error = exchange->local_io.write(exchange->local_io.context, &exchange->file, offset + first,
                                             data + first, end - first);
    }
    return error;
}

static int move_handful(const struct pass *pass, uint64_t offset, uint8_t *data, size_t size)
{
    const struct archive_exchange *exchange = pass->exchange;

    if (pass->from_child && pass->child->read(pass->child, data, size) != (ssize_t)size)
        return -EIO;
    if (pass->from_child)
        return pass->to_file ? write_sparsely(exchange, offset, data, size) : 0;
    int got = exchange->local_io.read(exchange->local_io.context, &exchange->file, offset, data, size);

    if (got != (int)size)
        return got < 0 ? got : -EAGAIN;
    return pass->child ? pass->child->write(pass->child, data, size) : 0;
}

static void finish_hash(crypto_generichash_state *state, struct pass *pass)
{
    uint8_t hash[HASH_BYTES];

    crypto_generichash_final(state, hash, sizeof hash);
    sodium_bin2hex(pass->hash, sizeof pass->hash, hash, sizeof hash);
}

/* With no verb, it only reads the file. */
static int make_pass(struct pass *pass, const char *verb)
{
    int error = verb ? spawn(pass->exchange, verb, &pass->child) : 0;
    crypto_generichash_state state;

    if (error)
        return error;
    uint8_t *data = memory_for_reading(LOCAL_IO_BYTES_MAX);

    crypto_generichash_init(&state, NULL, 0, HASH_BYTES);
    for (uint64_t offset = 0; offset < pass->exchange->size && !error; offset += LOCAL_IO_BYTES_MAX) {
        size_t size = MIN(LOCAL_IO_BYTES_MAX, pass->exchange->size - offset);

        if ((error = move_handful(pass, offset, data, size)) == 0)
            crypto_generichash_update(&state, data, size);
        fiber_yield();
    }
    free(data);
    finish_hash(&state, pass);
    int finished = verb ? pass->child->finish(pass->child) : 0;

    return error ? error : finished;
}

static int fetch(const struct archive_exchange *exchange, bool to_file)
{
    struct pass pass = {.exchange = exchange, .from_child = true, .to_file = to_file};
    int error = strlen(exchange->name) == NAME_LENGTH ? make_pass(&pass, "get") : -EIO;

    if (error || strcmp(pass.hash, exchange->name + HASH_AT) == 0)
        return error;
    log_error("the archive has given other bytes for %s than it was given", exchange->name);
    return -EIO;
}

int archive_mover_put(void *argument)
{
    struct archive_exchange *exchange = argument;
    struct pass first = {.exchange = exchange};
    struct pass second = {.exchange = exchange};
    int error = make_pass(&first, NULL);

    if (error)
        return error == -EIO ? -EBADMSG : error;
    snprintf(exchange->name, sizeof exchange->name, "%016" PRIx64 "-%016" PRIx64 "-%s", exchange->epoch,
             random_number(), first.hash);
    if ((error = make_pass(&second, "put")))
        return error;
    return strcmp(first.hash, second.hash) ? -EAGAIN : fetch(exchange, false);
}

int archive_mover_get(void *argument)
{
    const struct archive_exchange *exchange = argument;
    int error = fetch(exchange, true);

    return error ? error : exchange->local_io.write(exchange->local_io.context, &exchange->file, 0, NULL, 0);
}

int archive_mover_sample(void *argument)
{
    struct archive_exchange *exchange = argument;
    struct pass pass = {.exchange = exchange};
    crypto_generichash_state state;
    ssize_t got = spawn(exchange, "get", &pass.child);

    if (got)
        return -EIO;
    uint8_t *data = memory_for_reading(LOCAL_IO_BYTES_MAX);

    crypto_generichash_init(&state, NULL, 0, HASH_BYTES);
    while (exchange->size &&
           (got = pass.child->read(pass.child, data, MIN(LOCAL_IO_BYTES_MAX, exchange->size))) > 0) {
        crypto_generichash_update(&state, data, (size_t)got);
        exchange->size -= (size_t)got;
        fiber_yield();
    }
    free(data);
    finish_hash(&state, &pass);
    bool whole =
        pass.child->finish(pass.child) == 0 && !got && strcmp(pass.hash, exchange->name + HASH_AT) == 0;

    return whole || !exchange->size ? 0 : -EIO;
}
