#include "backup.h"

#include "acl/access.h"
#include "base/checksum.h"
#include "base/macros.h"
#include "base/text.h"
#include "posix_acls.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ACL_NAME BACKUP_PREFIX "acl"
#define DOS_NAME BACKUP_PREFIX "dos"
#define STREAM_PREFIX BACKUP_PREFIX "stream."

/* With its stream's name, a piece fits in an extended attribute. The last is shorter, and may be empty. */
enum { PIECE_BYTES = 60 << 10, BATCH_ENTRIES = 16 };

struct dos_record {
    int64_t born_seconds;
    uint32_t born_nanoseconds;
    uint32_t attributes;
};

/* A piece of a stream, as the name of its extended attribute gives it. The stream's own name may be too
 * long to be part of that. */
struct piece {
    uint64_t stream; /* the checksum of its name */
    uint64_t number;
};

struct streams {
    struct lernas_handle directory;
    struct lernas_entry *entries;
    size_t count;
};

/* The caller frees `entries`, also after an error. */
static int list_streams(const struct lernas_handle *file, struct streams *streams)
{
    struct bytes entries = {0};
    uint64_t cookie = 0;
    int result = lernas_streams(session, file, false, &streams->directory);
    for (bool end = false; result >= 0 && !end;) {
        struct lernas_entry batch[BATCH_ENTRIES];
        result = lernas_list(session, NULL, &streams->directory, cookie, batch, BATCH_ENTRIES, &end);
        if (result > 0) {
            bytes_append(&entries, batch, (size_t)result * sizeof *batch);
            cookie = batch[result - 1].cookie;
        }
    }
    streams->entries = (void *)entries.data;
    streams->count = entries.size / sizeof *streams->entries;
    return result == -ENOENT ? 0 : MIN(result, 0);
}

static uint64_t id_of(const char *stream)
{
    return checksum(stream, strlen(stream));
}

static bool parse_piece(const char *name, struct piece *piece)
{
    if (!begins(name, STREAM_PREFIX))
        return false;
    char *rest;
    piece->stream = strtoull(name + strlen(STREAM_PREFIX), &rest, 16);
    if (*rest != '.')
        return false;
    piece->number = strtoull(rest + 1, &rest, 10);
    return !*rest && piece->number < LERNAS_FILE_SIZE_MAX / PIECE_BYTES;
}

static int find_stream(const struct lernas_handle *file, struct piece piece, struct lernas_handle *directory,
                       struct lernas_entry *found)
{
    struct streams streams;
    int error = list_streams(file, &streams);
    size_t i = 0;
    while (i < streams.count && id_of(streams.entries[i].name) != piece.stream)
        i++;
    if (!error && (i == streams.count || piece.number > streams.entries[i].attributes.size / PIECE_BYTES))
        error = -ENODATA;
    if (!error) {
        *found = streams.entries[i];
        *directory = streams.directory;
    }
    free(streams.entries);
    return error;
}

static int name_pieces(const struct lernas_handle *file, struct bytes *names)
{
    struct streams streams;
    int error = list_streams(file, &streams);
    for (size_t i = 0; i < streams.count && !error; i++) {
        const struct lernas_entry *stream = &streams.entries[i];
        for (uint64_t number = 0; number <= stream->attributes.size / PIECE_BYTES && !error; number++) {
            bytes_print(names, STREAM_PREFIX "%016" PRIx64 ".%" PRIu64, id_of(stream->name), number);
            bytes_append(names, "", 1);
            error = names->size > LERNAS_XATTR_SIZE_MAX ? -E2BIG : 0;
        }
    }
    free(streams.entries);
    return error;
}

int backup_list(const struct lernas_handle *file, struct bytes *names)
{
    struct lernas_attributes attributes;
    int error = lernas_getattr(session, file, &attributes);
    if (error)
        return error;
    /* rsync removes what its source lacks, which would undo a POSIX ACL that it has found in order. */
    if (attributes.has_acl && (attributes.read_only || !posix_acls_suffice(&attributes)))
        bytes_append(names, ACL_NAME, sizeof ACL_NAME);
    if (attributes.dos_attributes)
        bytes_append(names, DOS_NAME, sizeof DOS_NAME);
    return attributes.has_streams ? name_pieces(file, names) : 0;
}

static int get_piece(const struct lernas_handle *file, struct piece piece, struct bytes *value)
{
    struct lernas_handle directory;
    struct lernas_entry stream;
    char name[LERNAS_LONG_NAME_MAX + 1];
    int error = find_stream(file, piece, &directory, &stream);
    if (error || (error = lernas_long_name(session, &stream.attributes.handle, stream.name, name)))
        return error;
    bytes_append(value, name, strlen(name) + 1);
    ssize_t size = lernas_read(session, &stream.attributes.handle, piece.number * PIECE_BYTES,
                               bytes_reserve(value, PIECE_BYTES), PIECE_BYTES);
    value->size += (size_t)MAX(size, 0);
    return (int)MIN(size, 0);
}

static size_t size_of(const struct lernas_acl *acl)
{
    return offsetof(struct lernas_acl, entries) + acl->count * sizeof *acl->entries;
}

/* The ACL, and straight after its last entry the SIDs. */
static int get_security(const struct lernas_handle *file, struct bytes *value)
{
    struct lernas_security security;
    int error = lernas_get_security(session, file, &security);
    if (error)
        return error;
    bytes_append(value, &security.acl, size_of(&security.acl));
    bytes_append(value, security.sids, security.sid_count * sizeof *security.sids);
    return 0;
}

static int set_security(const struct lernas_handle *file, const char *value, size_t size)
{
    struct lernas_security security = {0};
    memcpy(&security.acl, value, MIN(size, sizeof security.acl));
    if (security.acl.count > LERNAS_ACL_MAX || size < size_of(&security.acl))
        return -EINVAL;
    size_t rest = size - size_of(&security.acl);
    if (rest > sizeof security.sids || rest % sizeof *security.sids)
        return -EINVAL;
    memcpy(security.sids, value + size - rest, rest);
    security.sid_count = (uint32_t)(rest / sizeof *security.sids);
    return lernas_set_security(session, file, &security);
}

int backup_get(const struct lernas_handle *file, const char *name, struct bytes *value)
{
    struct lernas_attributes attributes;
    struct piece piece;
    int error = lernas_getattr(session, file, &attributes);
    if (error)
        return error;
    if (strcmp(name, ACL_NAME) == 0 && attributes.has_acl)
        return get_security(file, value);
    if (strcmp(name, DOS_NAME) == 0 && attributes.dos_attributes) {
        struct dos_record record = {attributes.born.tv_sec, (uint32_t)attributes.born.tv_nsec,
                                    attributes.dos_attributes};
        bytes_append(value, &record, sizeof record);
        return 0;
    }
    return attributes.has_streams && parse_piece(name, &piece) ? get_piece(file, piece, value) : -ENODATA;
}

static int open_stream(const struct lernas_handle *file, const char *name, struct lernas_attributes *stream)
{
    struct lernas_attributes base;
    struct lernas_handle directory;
    int error = lernas_getattr(session, file, &base);
    if (error || (error = lernas_streams(session, file, true, &directory)))
        return error;
    error = lernas_create_long(session, NULL, &directory, name,
                               &(struct lernas_creation){.mode = S_IFREG | 0666}, stream);
    if (error == -EEXIST)
        return lernas_lookup_long(session, NULL, &directory, name, NULL, stream);
    if (error)
        return error;
    /* So that it counts against the same quotas. */
    return lernas_setattr(session, NULL, &stream->handle, LERNAS_SET_UID | LERNAS_SET_GID, &base, NULL);
}

/* Pieces may come in any order. */
static int set_piece(const struct lernas_handle *file, struct piece piece, const char *value, size_t size)
{
    size_t name_bytes = strnlen(value, size) + 1;
    struct lernas_attributes stream;
    char entry[LERNAS_NAME_MAX + 1];
    if (name_bytes > size || size - name_bytes > PIECE_BYTES || lernas_short_name(value, entry) ||
        id_of(entry) != piece.stream)
        return -EINVAL;
    int error = open_stream(file, value, &stream);
    if (error)
        return error;
    size_t length = size - name_bytes;
    uint64_t offset = piece.number * PIECE_BYTES;
    ssize_t written = length ? lernas_write(session, &stream.handle, offset, value + name_bytes, length,
                                            LERNAS_WRITE_STABLE)
                             : 0;
    if (written != (ssize_t)length)
        return written < 0 ? (int)written : -ENOSPC;
    if (length == PIECE_BYTES)
        return 0;
    /* A short piece is the last. */
    stream.size = offset + length;
    return lernas_setattr(session, NULL, &stream.handle, LERNAS_SET_SIZE, &stream, NULL);
}

int backup_set(const struct lernas_handle *file, const char *name, const char *value, size_t size)
{
    struct dos_record record;
    struct piece piece;
    if (strcmp(name, ACL_NAME) == 0)
        return set_security(file, value, size);
    if (strcmp(name, DOS_NAME) == 0 && size == sizeof record) {
        memcpy(&record, value, sizeof record);
        const struct lernas_attributes values = {.dos_attributes = record.attributes,
                                                 .born = {record.born_seconds, record.born_nanoseconds}};
        return lernas_setattr(session, NULL, file, LERNAS_SET_DOS_ATTRIBUTES | LERNAS_SET_BORN, &values,
                              NULL);
    }
    return parse_piece(name, &piece) ? set_piece(file, piece, value, size) : -EINVAL;
}

/* An ACL cannot be taken off, but it can be made to say what the mode does. */
static int reduce_to_mode(const struct lernas_attributes *file)
{
    struct acl plain;
    struct lernas_acl acl;
    acl_from_mode(file->mode, &plain);
    memcpy(&acl, &plain, acl_size(&plain));
    return lernas_set_acl(session, NULL, &file->handle, &acl);
}

int backup_remove(const struct lernas_handle *file, const char *name)
{
    struct lernas_attributes attributes;
    struct lernas_handle directory;
    struct lernas_entry stream;
    struct piece piece;
    int error = lernas_getattr(session, file, &attributes);
    if (error)
        return error;
    if (strcmp(name, ACL_NAME) == 0)
        return attributes.has_acl ? reduce_to_mode(&attributes) : -ENODATA;
    if (strcmp(name, DOS_NAME) == 0)
        return lernas_setattr(session, NULL, file, LERNAS_SET_DOS_ATTRIBUTES, &(struct lernas_attributes){0},
                              NULL);
    if (!parse_piece(name, &piece))
        return -ENODATA;
    /* Removing the first piece removes the stream. Removing another needs nothing: setting the new last
     * piece has set the size. */
    if (piece.number)
        return 0;
    error = find_stream(file, piece, &directory, &stream);
    return error ? error : lernas_remove(session, NULL, &directory, stream.name, 0);
}
