#include "appliance/admin/events/history_store.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zstd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "base/memory.h"

#define TRAFFIC "traffic"
#define BASE64 sodium_base64_VARIANT_ORIGINAL

/* 64 filesystems take 3 MiB. */
enum { CONTENTS_BYTES_MAX = 16 << 20 };

/* The names are those of a sample, and their order is that of the files. */
static const struct series_form traffic_form = {
    .has_amounts = true,
    .count = TRAFFIC_VALUES,
    .names = {"bytes_read", "bytes_written", "reads", "writes", "others", "read_microseconds",
              "write_microseconds", "other_microseconds", "disk_bytes_read", "disk_bytes_written",
              "disk_reads", "disk_writes", "disk_read_time", "disk_write_time"},
};

static const struct series_form space_form = {.count = SPACE_VALUES, .names = {"used", "total"}};

static struct {
    const char *directory;
    json_t *series; /* has the name of each that exists */
    int64_t latest;
} store;

/* Free the result. */
static char *path_of(const char *name)
{
    return text_format("%s/%s.rrd", store.directory, name);
}

static bool is_filesystem_id(const char *name)
{
    return *name && !name[strspn(name, "0123456789abcdef")];
}

void history_store_reset(const char *directory)
{
    store.directory = directory;
    store.latest = 0;
    value_replace(&store.series, json_object());
    directory_remove(directory);
    directory_make(directory, 0700);
}

static bool add_to(const char *name, const struct series_form *form, const int64_t *values,
                   struct refusal *refusal)
{
    char *path = path_of(name);
    bool added = series_add(path, form, store.latest, values, refusal);

    if (added)
        json_object_set_new(store.series, name, json_true());
    free(path);
    return added;
}

static void forget_all_but(const json_t *filesystems)
{
    const char *name;
    json_t *value;
    void *next;

    json_object_foreach_safe(store.series, next, name, value)
    {
        if (!is_filesystem_id(name) || json_object_get(filesystems, name))
            continue;

        char *path = path_of(name);

        unlink(path);
        free(path);
        json_object_del(store.series, name);
    }
}

bool history_store_add(const json_t *sample, struct refusal *refusal)
{
    json_t *filesystems = json_object_get(sample, "space");
    int64_t values[SERIES_VALUES_MAX];
    const char *id;
    json_t *space;

    store.latest = row_number(sample, "time");
    for (size_t i = 0; i < TRAFFIC_VALUES; i++)
        values[i] = row_number(json_object_get(sample, "traffic"), traffic_form.names[i]);

    bool added = add_to(TRAFFIC, &traffic_form, values, refusal);

    json_object_foreach (filesystems, id, space) {
        for (size_t i = 0; i < SPACE_VALUES; i++)
            values[i] = json_integer_value(json_array_get(space, i));
        if (json_is_array(space) && is_filesystem_id(id))
            added &= add_to(id, &space_form, values, refusal);
    }
    forget_all_but(filesystems);
    return added;
}

int64_t history_store_latest(void)
{
    return store.latest;
}

static struct buckets *read_series(const char *name, enum span span, enum series_measure measure, int64_t end)
{
    char *path = path_of(name);
    struct buckets *buckets = series_read(path, span, measure, end);

    free(path);
    return buckets;
}

struct buckets *history_store_traffic(enum span span, enum series_measure measure, int64_t end)
{
    return read_series(TRAFFIC, span, measure, end);
}

struct buckets *history_store_space(const char *filesystem_id, enum span span, int64_t end)
{
    return read_series(filesystem_id, span, SERIES_MEAN, end);
}

/* ---- Packages ---- */

static json_t *encode_file(const char *name)
{
    char *path = path_of(name);
    size_t size = 0;
    char *bytes = file_read(path, &size);
    size_t room = sodium_base64_ENCODED_LEN(size, BASE64);
    char *text = memory_new(room);
    json_t *encoded =
        bytes ? json_string(sodium_bin2base64(text, room, (uint8_t *)bytes, size, BASE64)) : NULL;

    free(text);
    free(bytes);
    free(path);
    return encoded;
}

static void *compress(const json_t *contents, size_t *size)
{
    char *text = json_dumps(contents, JSON_COMPACT);
    size_t room = ZSTD_compressBound(strlen(text));
    void *package = memory_new(room);
    ZSTD_CCtx *context = ZSTD_createCCtx();

    if (!context)
        abort();
    ZSTD_CCtx_setParameter(context, ZSTD_c_checksumFlag, 1);
    *size = ZSTD_compress2(context, package, room, text, strlen(text));
    if (ZSTD_isError(*size))
        abort();
    ZSTD_freeCCtx(context);
    free(text);
    return package;
}

void *history_store_pack(const json_t *label, size_t *size)
{
    json_t *files = json_object();
    json_t *contents =
        json_pack("{s:O, s:I, s:o}", "label", label, "latest", (json_int_t)store.latest, "files", files);
    bool whole = true;
    const char *name;
    json_t *value;

    json_object_foreach (store.series, name, value)
        whole &= json_object_set_new(files, name, encode_file(name)) == 0;

    void *package = whole ? compress(contents, size) : NULL;

    json_decref(contents);
    return package;
}

json_t *history_store_unpack(const void *package, size_t size)
{
    unsigned long long length = ZSTD_getFrameContentSize(package, size);

    if (length > CONTENTS_BYTES_MAX)
        return NULL;

    char *text = memory_new(length + 1);
    json_t *contents =
        ZSTD_decompress(text, length, package, size) == length ? json_loads(text, 0, NULL) : NULL;

    free(text);
    return contents;
}

static int decode_file(const char *name, const json_t *encoded)
{
    char *path = path_of(name);
    size_t size = json_string_length(encoded);
    uint8_t *bytes = memory_new(size + 1);
    int error = -EINVAL;

    if ((is_filesystem_id(name) || strcmp(name, TRAFFIC) == 0) && size &&
        sodium_base642bin(bytes, size, json_string_value(encoded), size, NULL, &size, NULL, BASE64) == 0)
        error = file_save(path, bytes, size, 0600);
    free(bytes);
    free(path);
    return error;
}

bool history_store_replace(const json_t *contents, struct refusal *refusal)
{
    const char *name;
    json_t *encoded;

    history_store_reset(store.directory);
    json_object_foreach (json_object_get(contents, "files"), name, encoded) {
        int error = decode_file(name, encoded);

        if (error) {
            history_store_reset(store.directory);
            return refuse_as(REFUSAL_FAILED, refusal, NULL, "%s cannot be written: %s", store.directory,
                             strerror(-error));
        }
        json_object_set_new(store.series, name, json_true());
    }
    store.latest = row_number(contents, "latest");
    return true;
}
