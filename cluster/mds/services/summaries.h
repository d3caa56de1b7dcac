/* Summaries: what the files below one tree node add to their directories. They let totals (totals.h) be kept
 * up by reading only the nodes that have changed.
 *
 * SUMMARY1. A summary follows from its node alone, which never changes. So it holds for every tree that has
 *           the node: the share at any time, and its snapshots.
 * SUMMARY2. A summary holds its children. One that nothing holds stays until a sweep, so that a reading that
 *           was cut short goes on from where it was.
 */
#pragma once

#include "mds/core/inodes.h"
#include "store/pace.h"

/* A change is dated to a sixteenth of its age, if it is no older than this. */
enum { CHANGE_AGE_MAX_SECONDS = 32 * 24 * 3600 };

/* What one leaf has of one directory: its inode, some of its names, or some of the files that say that they
 * are in it. */
struct part {
    uint64_t directory;
    uint64_t parent; /* not 0: the leaf has the directory's inode */
    uint64_t bytes;
    uint64_t bytes_used;
    /* The hashes of its files' latest names, less those of its entries. All of a directory's parts come to
     * 0, unless hard links have made these differ. */
    uint64_t balance;
    uint32_t files;
    uint32_t changed; /* when those files did, in seconds from 1970; 0: long ago */
};

struct summary {
    struct table_entry entry; /* by the node's address and checksum */
    struct list_link unheld;
    uint32_t holds;
    uint16_t child_count;
    uint16_t part_count;
    union {
        struct summary **children;
        struct part *parts; /* in the order of their directories */
    };
};

/* All zeros is empty. */
struct summaries {
    struct table known;
    struct list unheld;
    uint64_t bytes;
};

struct summary_reading {
    struct summaries *summaries;
    struct mds *view;
    /* Called before each node is read, outside a transaction. An error ends the reading. */
    int (*may_go_on)(struct summary_reading *reading);
};

/* Outside a transaction: the summary of a node, held. */
int summary_get(struct summary_reading *reading, struct node_pointer node, struct summary **summary);
void summary_hold(struct summaries *summaries, struct summary *summary);
void summary_release(struct summaries *summaries, struct summary *summary);
/* Frees some of those that nothing holds. False if there were none. */
bool summaries_sweep(struct summaries *summaries);

/* What a file adds to a directory that has a name of it. Its names take equal parts, and the latest takes
 * what is left over. */
struct part part_of_file(const wire_attributes *file, uint64_t directory, uint64_t cookie);
