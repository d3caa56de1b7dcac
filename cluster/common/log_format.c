#include "common/log_format.h"

enum { RING_FRACTION = 16 /* of a chunk */, ENTRIES_PER_BLOCK = 4 };

static_assert(CHUNK_BLOCKS_MAX / RING_FRACTION + 1 == WIRE_LOG_BLOCKS &&
                  CHUNK_BLOCKS_MAX / RING_FRACTION * ENTRIES_PER_BLOCK == WIRE_LOG_ENTRIES,
              "limits");

uint32_t log_blocks_max(const struct geometry *geometry)
{
    return geometry->chunk_blocks / RING_FRACTION + 1;
}

uint32_t log_entries_max(const struct geometry *geometry)
{
    return geometry->chunk_blocks / RING_FRACTION * ENTRIES_PER_BLOCK;
}

size_t log_entry_bytes(const wire_log_entry *entry)
{
    return xdr_sizeof(WIRE_CODEC(wire_log_entry), (void *)entry);
}

void log_marker_make(void *block, uint64_t filesystem, uint64_t id)
{
    struct block_header *header = memset(block, 0, BLOCK_BYTES);

    *header = (struct block_header){
        .kind = BLOCK_LOG_OPEN, .filesystem = filesystem, .epoch = id, .size = sizeof *header};
    block_header_finish(header);
}

static bool is_of_log(const struct block_header *header, enum block_kind kind, uint64_t filesystem,
                      uint64_t id)
{
    return block_header_valid(header, BLOCK_BYTES, kind, filesystem) && header->epoch == id;
}

bool log_marker_valid(const void *block, uint64_t filesystem, uint64_t id)
{
    return is_of_log(block, BLOCK_LOG_OPEN, filesystem, id);
}

void log_block_make(void *block, uint64_t filesystem, const wire_log_entries *entries, uint64_t vouched)
{
    struct log_block *made = memset(block, 0, BLOCK_BYTES);
    size_t size = wire_encode(WIRE_CODEC(wire_log_entries), entries, made + 1, BLOCK_BYTES - sizeof *made);

    assert(size);
    *made = (struct log_block){{.kind = BLOCK_LOG,
                                .filesystem = filesystem,
                                .address = entries->first,
                                .epoch = entries->id,
                                .size = (uint32_t)(sizeof *made + size)},
                               vouched};
    block_header_finish(&made->header);
}

bool log_block_parse(const void *block, uint64_t filesystem, uint64_t id, wire_log_entries *entries,
                     uint64_t *vouched)
{
    const struct log_block *found = block;

    *entries = (wire_log_entries){0};
    if (!is_of_log(&found->header, BLOCK_LOG, filesystem, id) || found->header.size < sizeof *found)
        return false;
    *vouched = found->vouched;
    if (wire_decode(WIRE_CODEC(wire_log_entries), entries, found + 1, found->header.size - sizeof *found))
        return true;
    WIRE_FREE(wire_log_entries, entries);
    return false;
}
