/* What a head gives the metadata server that it runs. */
#pragma once

#include "base/ranges.h"
#include "membership/disk_tables.h"
#include "membership/members.h"
#include "membership/polls.h"
#include "rpc/session.h"
#include "volume/volume.h"

/* What the server has its own head do to a file, as a client would. A call may outlast the server. */
struct mds_local_io {
    /* Writes a range again, as it is. */
    int (*rewrite)(void *context, const wire_handle *file, struct range blocks);
    /* Up to LOCAL_IO_BYTES_MAX. A read gives its length. A write of no bytes makes the earlier ones
     * stable. */
    int (*read)(void *context, const wire_handle *file, uint64_t offset, void *data, size_t size);
    int (*write)(void *context, const wire_handle *file, uint64_t offset, const void *data, size_t size);
    void *context;
};

enum { LOCAL_IO_BYTES_MAX = 256 << 10 };

struct mds_setup {
    struct volume *volume;
    struct incarnation self;
    const struct members *members;
    const char *role;
    struct disk_tables *disk_tables;
    struct polls *polls;
    struct mds_local_io local_io;
    struct node_cache *warm; /* what this head has cached as the shadow, or NULL. The server takes it */
    struct totals *totals;   /* the head's directory totals, for when there is no shadow */
    bool eager; /* for small worlds: any file gets patches, few make a fold, and any chunk is coded at once */
};
