/* Blobs and their cache, and the two simple things that are kept in them: link targets and extended
 * attributes.
 *
 * LIBBLOB1. A blob never changes, so a cached copy needs no token.
 */
#pragma once

#include <errno.h>
#include <pthread.h>

#include "convert.h"

enum { CACHED_BLOBS = 64 };

struct cached_blob {
    wire_handle share;
    uint64_t id;
    void *data;
    size_t size;
};

/* Its fields are private to blobs.c. */
struct blob_cache {
    pthread_mutex_t mutex;
    struct cached_blob slots[CACHED_BLOBS];
};

enum {
    /* The metadata server's answer if the file has changed since its attributes were read, and the blob is
     * freed. */
    BLOB_GONE = -ENOENT,
    /* How often to read the attributes again after that, before taking it for damage. */
    BLOB_ATTEMPTS = 1000,
};

void blob_cache_init(struct blob_cache *cache);
void blob_cache_fini(struct blob_cache *cache);

/* Gives a copy, to be freed, or BLOB_GONE. The blob with `id` 0 is empty. */
int blob_get(struct lernas *session, const wire_attributes *file, uint64_t id, void **data, size_t *size);
