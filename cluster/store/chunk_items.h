/* A chunk's items in the space tree. Those of either format are read; so a volume is converted a chunk at a
 * time. */
#pragma once

#include "store/chunk.h"

/* Fills in what a chunk that is not loaded lacks. -ENOENT if it has no items; -EIO if they are malformed. */
int chunk_read(const struct map_items *items, struct chunk *chunk, uint32_t blocks);

/* If it fails it may have changed some items, and is to be called again. */
int chunk_write(const struct map_items *items, const struct chunk *chunk, bool format_2);

/* A row's record and its coding, as items and journal operations have them. The first two give the size. */
size_t chunk_record_store(const struct chunk_record *record, struct stored_chunk *stored);
size_t coding_bytes(const struct coding *coding);
bool chunk_record_read(const struct item *item, struct chunk_record *record);
