/* Who asks what of this head: counters in a file that Ganesha, smbd and lernas-fuse map and add to, and that
 * lernas-manager collects from. lernasd cannot count for them, since it never sees a read that hits the
 * cache.
 *
 * A flow is one user of one client, in one share, over one protocol. Flows, and the files of each flow, are
 * counted in sketches of a fixed size. A sketch hashes a key to a set of 8 cells, and runs Space-Saving
 * (Metwally, Agrawal and El Abbadi) in that set: a new key takes the lightest cell, and inherits its weight.
 * It does not inherit the counts, so those are never too high.
 *
 * ACTIVITY1. Counting takes no lock and makes no system call. A server that is stopped or killed in the
 *            middle holds nobody up; at worst it leaves one cell unusable.
 * ACTIVITY2. A key that has more than an eighth of its set's weight since the last collection has a cell.
 * ACTIVITY3. What an evicted flow had counted stays with its share.
 *
 * A request that is counted at the instant when its cell changes hands may go to the new key.
 */
#pragma once

#include <netinet/in.h>
#include <stdint.h>

#include "lernas.h"

enum activity_protocol { ACTIVITY_NFS, ACTIVITY_SMB, ACTIVITY_FUSE, ACTIVITY_PROTOCOLS };
enum activity_kind { ACTIVITY_READ, ACTIVITY_WRITE, ACTIVITY_OTHER, ACTIVITY_KINDS };

/* It has no padding. */
struct activity_origin {
    struct in6_addr client; /* IPv4 is mapped; all zeros for a program on the head */
    uint32_t uid;
    uint32_t protocol;
};

struct activity;

/* ---- For the servers ---- */

/* The counters beside lernasd's socket, whose path is as for lernas_connect. NULL if no manager has made any.
 * They stay mapped. */
struct activity *activity_open(const char *socket_path);

/* Sets an origin's `client` from an address of either family. */
void activity_set_client(struct activity_origin *origin, const struct sockaddr_storage *address);

/* When a request begins: the time, for `began`. 0 if `activity` is NULL or switched off. */
uint64_t activity_begin(const struct activity *activity);

struct activity_request {
    struct activity_origin origin;
    struct lernas_handle file; /* or the directory in which it works */
    enum activity_kind kind;
    uint64_t bytes;
    uint64_t began;
};

/* When it has ended, well or not. It does nothing if `began` is 0. Any thread may call it. */
void activity_count(struct activity *activity, const struct activity_request *request);

/* ---- For the manager ---- */

/* Makes new counters in the place of any others. NULL, with errno set. */
struct activity *activity_create(const char *socket_path);

enum activity_sketch {
    ACTIVITY_FLOWS,   /* `share` is never a snapshot, and `inode` is 0 */
    ACTIVITY_EVICTED, /* the same, and the origin is all zeros */
    ACTIVITY_FILES,
    ACTIVITY_SKETCHES
};

enum { ACTIVITY_CELLS = 4096 }; /* of each sketch */

struct activity_key {
    struct activity_origin origin;
    uint64_t filesystem;
    uint64_t share;
    uint64_t inode;
};

struct activity_counts {
    uint64_t operations;
    uint64_t bytes_read;
    uint64_t bytes_written;
    uint64_t nanoseconds;
};

struct activity_entry {
    struct activity_key key;
    struct activity_counts counts;
};

/* Takes what a sketch has counted since the last call, and returns the number of entries. A key may come
 * twice. */
size_t activity_collect(struct activity *activity, enum activity_sketch sketch,
                        struct activity_entry entries[ACTIVITY_CELLS]);

/* How busy is busy: 64 KiB weigh as much as an operation. */
uint64_t activity_weight(const struct activity_counts *counts);

/* A histogram's bounds, in nanoseconds. One more bucket has what took longer. */
enum { ACTIVITY_BOUNDS = 17 };
extern const uint64_t activity_bounds[ACTIVITY_BOUNDS];

struct activity_total {
    uint64_t bytes;
    uint64_t nanoseconds;
    uint64_t buckets[ACTIVITY_BOUNDS + 1]; /* each request is in one */
};

/* Exact, and since the counters were made. */
struct activity_total activity_total(const struct activity *activity, enum activity_protocol protocol,
                                     enum activity_kind kind);
