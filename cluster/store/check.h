/* The store's half of `fs check`: every copy of every node, the shape of the trees, the reference count of
 * every block, and all that follows from the chunk table.
 *
 * Its memory is a bit for each node, by which a shared one is visited once. Counts are compared by
 * fingerprints: for each of many buckets of chunks, a keyed hash is added for each reference that is found,
 * and subtracted for each that is counted. Only the chunks of a bucket that is left over are then tallied, a
 * batch at a time, in further walks.
 */
#pragma once

#include "store/pace.h"
#include "store/report.h"
#include "store/store.h"

/* Of a view, outside a transaction. */
void store_check(struct store *view, struct report *report, struct pace *pace);

/* Within a transaction: makes each reference count what the references call for, and returns how many things
 * it changed. While a node cannot be read it lowers none, since that node may hold the references. */
unsigned store_repair(struct store *store);
