/* The tie-breaker's place on a shared disk: the second MiB, which every disk of a volume leaves free.
 *
 *   block 0          the label
 *   blocks 1 to 32   each head's bid for the deciding vote
 *   blocks 33 to 64  each head's mark in the ledger
 *
 * A block is 4 KiB, and has one writer. Its content fits in its first sector, so a write is never torn, and
 * carries the label, so what an earlier choice of disk left behind reads as empty. Every call blocks.
 */
#pragma once

#include "membership/ledger_witness.h"

/* Chosen at random, and not 0. It tells the one disk that the cluster chose from all others. */
struct quorum_label {
    uint64_t value;
};

struct quorum_disk;

/* Labels the disk, which must belong to a volume. */
int quorum_disk_label(const char *path, struct quorum_label label);

/* Opens the disk that has the label, among those that the glob patterns match. -ENODEV if none has. */
int quorum_disk_find(const char *const *patterns, size_t pattern_count, struct quorum_label label,
                     struct head_id self, struct quorum_disk **disk);
void quorum_disk_close(struct quorum_disk *disk);
const char *quorum_disk_path(const struct quorum_disk *disk);

/* Each makes this head's bid or mark durable, and then reads the others'. -ENODEV if the label has gone. */
int quorum_disk_exchange_bids(struct quorum_disk *disk, const vote_bid *own, vote_bid bids[HEAD_MAX + 1]);
int quorum_disk_exchange_marks(struct quorum_disk *disk, const ledger_mark *own, ledger_mark *other);
