/* The seam between lernasd and the world: clocks, random numbers, the network and the disks. A real head has
 * the one in host.h; the simulator gives each of its heads another. Calls that wait are made from a fiber. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>
#include <sys/uio.h>

#include "base/bytes.h"

/* A reliable, ordered stream of frames. */
struct link {
    /* Queues a copy. On a broken link it does nothing: `receive` tells. */
    void (*send)(struct link *link, const void *data, size_t size);
    /* Replaces `frame` with the next one. Fails for a broken link, a frame over `limit`, or at `deadline`. */
    int (*receive)(struct link *link, size_t limit, uint64_t deadline, struct bytes *frame);
    /* Breaks the link, and so ends a `receive`. */
    void (*shut)(struct link *link);
    void (*free)(struct link *link);
};

/* Offsets, lengths and buffers are aligned to 4 KiB. A write that has completed is durable. */
struct disk_io {
    bool write;
    bool discard; /* a write with no parts: the disk may forget those bytes */
    uint64_t offset;
    size_t size;
    const struct iovec *parts;
    unsigned part_count;
    void (*done)(struct disk_io *io, int error);
    /* If a write has this, it is called once every head would read the new bytes, and all of the disk's cache
     * is flushed after that. Such a write may be empty. */
    void (*arrived)(struct disk_io *io);
    /* The platform's own. */
    int descriptor;
    bool may_block;
    unsigned attempts;
    struct flush_group *flush_group;
};

struct disk {
    const char *path;
    uint64_t size;
    void (*submit)(struct disk *disk, struct disk_io *io);
    /* Makes it writable, and may wait. -EBUSY while an earlier incarnation of this head can still write. */
    int (*take)(struct disk *disk, uint32_t head);
    /* Takes `size` anew, since a disk may grow. It may wait. */
    void (*measure)(struct disk *disk);
    void (*close)(struct disk *disk);
    bool thick; /* it cannot unmap, so a discard would only write zeros */
};

/* Another program. Its standard input is written, or else its standard output is read. */
struct child {
    int (*write)(struct child *child, const void *data, size_t size);
    /* Gives how much has come, which is less than `size` only at the end. */
    ssize_t (*read)(struct child *child, void *data, size_t size);
    /* Ends its input, waits for it, and frees it. -EIO unless it has succeeded. */
    int (*finish)(struct child *child);
};

/* All that another head needs to read exposed memory. It is a secret, and only the platform looks inside. */
struct ticket {
    uint8_t bytes[96];
};

/* Memory that those who have its ticket may read, with no work for this head's loop. */
struct exposure {
    char provider[16]; /* such as "tcp" or "verbs" */
    char address[16];
    struct ticket ticket;
    /* Ends all reading, and frees it. It may wait. */
    void (*close)(struct exposure *exposure);
};

enum { REMOTE_READ_MAX = 32 << 10 };

struct remote_read {
    uint64_t offset;
    size_t size;
    void *into;
};

/* A connection to another head's exposure. Several fibers may read at once.
 *
 * REMOTE1. Once `read` has returned, for whatever reason, nothing more is written to its buffers.
 * REMOTE2. After one `read` has failed, all do, at once. */
struct remote {
    /* The reads are made in any order, and may see memory amid a change. */
    int (*read)(struct remote *remote, const struct remote_read *reads, size_t count, uint64_t deadline);
    /* No `read` may be in progress. It does not wait. */
    void (*close)(struct remote *remote);
};

typedef void link_acceptor(void *context, struct link *link);

struct platform {
    /* Nanoseconds: one clock that never steps, and one that counts from 1970. */
    uint64_t (*now)(struct platform *platform);
    uint64_t (*wall)(struct platform *platform);
    void (*random)(struct platform *platform, void *data, size_t size);
    int (*listen)(struct platform *platform, const char *address, link_acceptor *accept, void *context);
    int (*connect)(struct platform *platform, const char *address, uint64_t deadline, struct link **link);
    /* Exposes memory at this head's address in `network`, such as "192.0.2.0/24": at `preferred` if that is
     * one. -EADDRNOTAVAIL: it has none. -ELIBACC: libfabric is missing. */
    int (*expose)(struct platform *platform, const char *network, const char *preferred, void *memory,
                  size_t size, struct exposure **exposure);
    /* Gives up within a few seconds. */
    int (*reach)(struct platform *platform, const struct ticket *ticket, struct remote **remote);
    /* Opens, for reading, every disk that might carry a label and opens promptly. The caller frees the array
     * and closes the disks. */
    size_t (*find_disks)(struct platform *platform, struct disk ***disks);
    /* A program without a slash in its name lies beside this one. It is ended if it keeps a call waiting for
     * so long. */
    int (*spawn)(struct platform *platform, const char *const *arguments, bool takes_input,
                 uint64_t patience_ns, struct child **child);
    /* Ends this incarnation at once. It does not return. */
    void (*halt)(struct platform *platform);
};
