#include "transactions.h"

#include "session.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

static_assert(LERNAS_TRANSACTION_FILES == WIRE_TRANSACTION_FILES &&
                  LERNAS_TRANSACTION_BLOCKS == WIRE_TRANSACTION_BLOCKS &&
                  LERNAS_TRANSACTION_CALLS == WIRE_PIECES_MAX,
              "limits");

/* The bytes read and written must fit in one message, with room left for the rest of the call. */
enum { TRANSACTION_BYTES_MAX = GUEST_FRAME_MAX - (128 << 10) };
static_assert(sizeof((struct staging *)0)->message >= TRANSACTION_BYTES_MAX + (96 << 10),
              "the pieces' headers and the identity fit beside the bytes");

struct lernas_transaction {
    struct lernas *session;
    struct lernas_identity who;
    uint32_t groups[LERNAS_GROUPS_MAX];
    wire_piece pieces[WIRE_PIECES_MAX];
    unsigned count;
    size_t bytes;
    int error;
};

static int send_pieces(struct lernas *session, wire_local_kind kind, const struct lernas_identity *who,
                       wire_piece *pieces, unsigned count, wire_reply *reply)
{
    return session_call(
        session, &(wire_local){.kind = kind, .as.update = {identity_to_wire(who), {count, pieces}}}, reply);
}

ssize_t read_checked(struct lernas *session, const struct lernas_identity *who, wire_access access,
                     void *data)
{
    ssize_t done = 0;

    for (bool more = true; more && (uint64_t)done < access.length;) {
        wire_piece piece = {PIECE_SEEN,
                            access.file,
                            access.offset + (uint64_t)done,
                            (u_int)MIN(access.length - (uint64_t)done, WIRE_PIECE_BYTES),
                            {0, NULL}};
        wire_reply reply;
        int error = send_pieces(session, LOCAL_FETCH, who, &piece, 1, &reply);

        if (!error && COUNT(&reply, data))
            memcpy((char *)data + done, ITEMS(&reply, data), COUNT(&reply, data));
        more = !error && COUNT(&reply, data) == piece.length;
        done = error ? error : done + COUNT(&reply, data);
        WIRE_FREE(wire_reply, &reply);
    }
    return done;
}

int lernas_append(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                  const void *record, size_t size, uint64_t *offset)
{
    wire_piece piece = {PIECE_WRITTEN, handle_to_wire(file), 0, (u_int)size, {(u_int)size, (char *)record}};
    wire_reply reply = {0};
    int error =
        size > LERNAS_RECORD_MAX ? -EMSGSIZE : send_pieces(session, LOCAL_APPEND, who, &piece, 1, &reply);

    if (!error && offset)
        *offset = reply.number;
    WIRE_FREE(wire_reply, &reply);
    return error;
}

int lernas_begin(struct lernas *session, const struct lernas_identity *who, struct lernas_transaction **begun)
{
    if (who && who->group_count > LERNAS_GROUPS_MAX)
        return -EINVAL;
    struct lernas_transaction *transaction = calloc(1, sizeof *transaction);

    if (!transaction)
        return -ENOMEM;
    transaction->session = session;
    if (who)
        transaction->who =
            (struct lernas_identity){who->uid, who->gid, who->group_count, transaction->groups};
    if (who && who->group_count)
        memcpy(transaction->groups, who->groups, who->group_count * sizeof *who->groups);
    *begun = transaction;
    return 0;
}

/* The piece's bytes are copied. */
static int add_piece(struct lernas_transaction *transaction, wire_piece piece, const void *data)
{
    if (transaction->count == WIRE_PIECES_MAX ||
        transaction->bytes + COUNT(&piece, bytes) > TRANSACTION_BYTES_MAX)
        return -E2BIG;
    if (!(ITEMS(&piece, bytes) = malloc(COUNT(&piece, bytes) + 1)))
        return -ENOMEM;
    memcpy(ITEMS(&piece, bytes), data, COUNT(&piece, bytes));
    transaction->bytes += COUNT(&piece, bytes);
    transaction->pieces[transaction->count++] = piece;
    return 0;
}

static int check_range(uint64_t offset, size_t size)
{
    if (size > WIRE_PIECE_BYTES)
        return -E2BIG;
    return offset > LERNAS_FILE_SIZE_MAX - size ? -EFBIG : 0;
}

/* Copies the transaction's own writes over the bytes of a read. Returns the read's new length, since the
 * writes may extend the file. */
static size_t overlay(const struct lernas_transaction *transaction, const wire_piece *seen, char *data)
{
    uint64_t end = seen->offset + COUNT(seen, bytes);

    memset(data + COUNT(seen, bytes), 0, seen->length - COUNT(seen, bytes));
    for (const wire_piece *piece = transaction->pieces; piece < transaction->pieces + transaction->count;
         piece++) {
        struct range both = {MAX(piece->offset, seen->offset),
                             MIN(piece->offset + piece->length, seen->offset + seen->length)};

        if (piece->kind != PIECE_WRITTEN || !handle_equal(&piece->file, &seen->file))
            continue;
        end = MAX(end, both.end);
        if (!range_empty(both))
            memcpy(data + (both.start - seen->offset), ITEMS(piece, bytes) + (both.start - piece->offset),
                   both.end - both.start);
    }
    return end - seen->offset;
}

ssize_t lernas_transaction_read(struct lernas_transaction *transaction, const struct lernas_handle *file,
                                uint64_t offset, void *data, size_t size)
{
    int error = check_range(offset, size);

    if (error || size == 0)
        return error;
    ssize_t got = read_checked(transaction->session, &transaction->who,
                               (wire_access){handle_to_wire(file), offset, size, 0}, data);

    if (got < 0)
        return got;
    wire_piece seen = {PIECE_SEEN, handle_to_wire(file), offset, (u_int)size, {(u_int)got, NULL}};

    error = add_piece(transaction, seen, data);
    return error ? error : (ssize_t)overlay(transaction, &seen, data);
}

int lernas_transaction_write(struct lernas_transaction *transaction, const struct lernas_handle *file,
                             uint64_t offset, const void *data, size_t size)
{
    int error = check_range(offset, size);

    if (!error && size)
        error = add_piece(
            transaction,
            (wire_piece){PIECE_WRITTEN, handle_to_wire(file), offset, (u_int)size, {(u_int)size, NULL}},
            data);
    if (!transaction->error)
        transaction->error = error;
    return error;
}

int lernas_commit(struct lernas_transaction *transaction)
{
    int error = transaction->error;

    if (!error && transaction->count)
        error = send_pieces(transaction->session, LOCAL_TRANSACT, &transaction->who, transaction->pieces,
                            transaction->count, NULL);
    lernas_abort(transaction);
    return error;
}

void lernas_abort(struct lernas_transaction *transaction)
{
    for (unsigned i = 0; transaction && i < transaction->count; i++)
        free(ITEMS(&transaction->pieces[i], bytes));
    free(transaction);
}
