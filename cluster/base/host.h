/* The platform of a real head: epoll, TCP, and O_DIRECT through io_uring. A process has at most one. */
#pragma once

#include "base/loop.h"
#include "base/turn_meter.h"

/* Makes the platform and a loop on it. Heads listen and connect on `port`. */
int host_init(uint16_t port);

/* Runs the loop until `*done`. */
void host_run(const bool *done);
const struct turn_counts *host_turn_counts(void);

/* Every byte that was sent to a disk, whatever it was for. */
uint64_t host_disk_bytes_written(void);

/* The glob patterns in which `find_disks` looks. They must outlive their use. */
void host_set_disk_patterns(const char *const *patterns, size_t count);

/* Opens a block device or a regular file, for writing too. This and the calls below that touch a device are
 * made from a fiber, and give -ETIMEDOUT for one that hangs. */
int host_open_disk(const char *path, struct disk **disk);

/* Whether two disks are one device or file, under different names. */
bool host_same_disk(const struct disk *a, const struct disk *b);

/* Whether this machine has a block device mounted, or has built another on it. */
bool host_disk_in_use(const struct disk *disk);

/* Names what a disk holds, such as "ext4" or "gpt". Returns 1 if it found something, else 0 or an error. */
int host_identify_disk(const struct disk *disk, char *what, size_t size);

/* Frames over a stream socket that does not block. It takes the descriptor. */
struct link *host_link(int descriptor);
/* Whether the socket has yet to take some of what was sent. */
bool host_link_clogged(struct link *link);

/* A descriptor that fibers wait on. The flags turn true at each new event; whoever then meets the end of
 * what is ready turns them false. */
struct watch {
    int descriptor;
    bool readable;
    bool writable;
    bool hung_up;
    struct condition changed;
    struct fiber *dependent; /* if set, it is interrupted when the peer hangs up */
};

void watch_init(struct watch *watch, int descriptor);

/* Closes the descriptor. */
void watch_fini(struct watch *watch);

/* Waits for `readable`, and turns it false. */
void watch_await(struct watch *watch);

/* The same for a descriptor that its reader may have left readable. */
void watch_await_level(struct watch *watch);

/* Waits for a connection to a listening socket. Its descriptor does not block. */
int watch_accept(struct watch *watch);

/* `writable` is reported only on request, since a socket nearly always is. */
void watch_want_writable(struct watch *watch, bool wanted);
