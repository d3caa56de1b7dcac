/* How a head's log lies on the disks, for the head that writes it and the server that replays it.
 *
 * A log is some blocks of a chunk that its head has been granted: a seal, and a ring. The seal holds the
 * log's open marker; anything else there means sealed. Each block of the ring stands alone, and holds whole
 * entries. An entry is a commit. It names its data and has its checksums, but holds data only if that is to
 * be inline.
 */
#pragma once

#include "rpc/codec.h"
#include "volume/format.h"

/* Its epoch is the log's id. A wire_log_entries follows, in XDR. */
struct log_block {
    struct block_header header;
    uint64_t
        vouched; /* the entries up to this one, and their data, were on every copy before this was written */
};

static_assert(sizeof(struct log_block) == 56, "log_block");

/* For entries, in one block. A wire_log_entries begins with 20 bytes. */
enum { LOG_BLOCK_ROOM = BLOCK_BYTES - sizeof(struct log_block) - 20 };

/* With the seal. Both bound the time that a replay takes. */
uint32_t log_blocks_max(const struct geometry *geometry);
uint32_t log_entries_max(const struct geometry *geometry);

size_t log_entry_bytes(const wire_log_entry *entry);

/* These take a whole block. */
void log_marker_make(void *block, uint64_t filesystem, uint64_t id);
bool log_marker_valid(const void *block, uint64_t filesystem, uint64_t id);
/* The entries must fit. */
void log_block_make(void *block, uint64_t filesystem, const wire_log_entries *entries, uint64_t vouched);
/* False unless it is a whole block of that log. Then `entries` is to be freed. */
bool log_block_parse(const void *block, uint64_t filesystem, uint64_t id, wire_log_entries *entries,
                     uint64_t *vouched);
