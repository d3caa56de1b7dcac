/* Changing rows of the chunk table, within a transaction. Each change is a journal record of its own, at
 * once, and is not undone. The chunks must be loaded. */
#pragma once

#include "store/chunk_table.h"
#include "store/internal.h"

/* Several changes become one record: they are gathered in `changes`, which begins as all zeros. Nothing may
 * wait before the commit. */
void rows_change(struct store *store, struct bytes *changes, const struct chunk_record *record);
void rows_change_coding(struct store *store, struct bytes *changes, uint32_t chunk,
                        const struct coding *coding);
void rows_commit(struct store *store, struct bytes *changes);

void rows_record(struct store *store, const struct chunk_record *record);
void rows_set_owner(struct store *store, struct chunk_record record, struct incarnation owner);

/* Numbers and places a new chunk. -ENOSPC if there is no room. */
int rows_add_chunk(struct store *store, struct chunk_record record, struct incarnation owner,
                   struct chunk **chunk);
/* Reads what that would need, and changes nothing. */
int rows_plan_chunk(struct store *store, struct chunk_record *record);
