/* The disk tables of all volumes, in a ledger of lernasd's own (the state file "rosters"). The disks cannot
 * decide which of them count: two heads that each see one half of a mirror would both go on, in split brain.
 * A majority of the heads can.
 *
 * A head that has caught up once, and has been in every quorum since, is never more than one change behind.
 * So a takeover need not wait for the ledger. Of two heads, the one that has the quorum decides alone. */
#pragma once

#include "membership/ledger.h"
#include "volume/disk_table.h"

struct disk_tables;

/* `changed` is called from the group's events, and must not wait. */
int disk_tables_open(struct group *group, struct head_id self, struct ledger_store *store,
                     void (*changed)(void *context), void *context, struct disk_tables **tables);
bool disk_tables_caught_up(const struct disk_tables *tables);
bool disk_tables_repaired(const struct disk_tables *tables);
/* Whether no change by a head that has left can come into force any more. */
bool disk_tables_settled(const struct disk_tables *tables);
/* NULL if the ledger has none. It lasts until the caller next waits. */
const struct disk_table *disk_tables_find(const struct disk_tables *tables, uint64_t volume);
/* Replaces the disk table of generation `basis`, or 0 for none, and waits. -ESTALE if that is not the
 * ledger's; after any other error, the change may yet come into force. */
int disk_tables_propose(struct disk_tables *tables, uint64_t basis, const struct disk_table *next);
/* Call it every second or so. */
void disk_tables_retry(struct disk_tables *tables);
