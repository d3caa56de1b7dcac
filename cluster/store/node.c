#include "store/node.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

/* With its slots and its values on the heap, a node takes about twice its size on disk. */
enum { CACHED_NODE_BYTES = 2 * NODE_BYTES, CACHED_NODES_MIN = 64 };

struct node *node_new(struct nodes *nodes, uint32_t level)
{
    struct node *node = memory_new(sizeof *node);

    node->level = level;
    nodes->changed_count++;
    return node;
}

void node_free(struct node *node)
{
    for (uint32_t i = 0; i < node->count && !node->level; i++)
        free(node->slots[i].value);
    free(node->slots);
    free(node);
}

void node_discard(struct nodes *nodes, struct node *node)
{
    for (uint32_t i = 0; i < node->count && node->level; i++) {
        if (node->slots[i].branch.changed)
            node_discard(nodes, node->slots[i].branch.changed);
    }
    assert(nodes->changed_count);
    nodes->changed_count--;
    node_free(node);
}

void node_insert(struct node *node, uint32_t index, const struct slot *slots, uint32_t count)
{
    assert(index <= node->count);
    if (!node->slots || node->count + count > node->capacity) {
        node->capacity = (node->count + count) * 5 / 4 + 4;
        node->slots = memory_resize(node->slots, node->capacity * sizeof *slots);
    }
    memmove(node->slots + index + count, node->slots + index, (node->count - index) * sizeof *slots);
    for (uint32_t i = 0; i < count; i++) {
        node->slots[index + i] = slots[i];
        node->bytes += slot_bytes(&slots[i]);
    }
    node->count += count;
}

void node_remove(struct node *node, uint32_t index, uint32_t count)
{
    assert(index + count <= node->count);
    for (uint32_t i = 0; i < count; i++)
        node->bytes -= slot_bytes(&node->slots[index + i]);
    node->count -= count;
    memmove(node->slots + index, node->slots + index + count, (node->count - index) * sizeof *node->slots);
}

static bool entry_valid(const struct node_header *header, const struct node_entry *entry)
{
    if (header->level)
        return entry->size == sizeof(struct node_pointer);
    if (entry->key.kind == KIND_EXTENT)
        return entry->size >= extent_bytes(1) && entry->size <= sizeof(struct extent) &&
               entry->size == extent_bytes(extent_blocks(entry->size));
    return entry->size <= ITEM_MAX;
}

/* The one verifier, run after each read and before each write. */
static bool node_valid(const struct node_header *header, const struct node_pointer *pointer,
                       uint64_t filesystem)
{
    const struct node_entry *previous = NULL;
    size_t offset = sizeof *header;

    if (!block_header_valid(&header->header, NODE_BYTES, BLOCK_NODE, filesystem) ||
        header->header.checksum != pointer->checksum || header->commit != pointer->commit ||
        header->header.address != block_address_number(pointer->address) || header->level > NODE_LEVEL_MAX)
        return false;
    for (uint32_t i = 0; i < header->count; i++) {
        const struct node_entry *entry = (const void *)((const uint8_t *)header + offset);

        if (offset + sizeof *entry > header->header.size || !entry_valid(header, entry) ||
            (previous && key_compare(previous->key, entry->key) >= 0))
            return false;
        offset += sizeof *entry + entry->size;
        previous = entry;
    }
    return header->count && offset == header->header.size;
}

struct node *node_decode(const void *buffer)
{
    const struct node_header *header = buffer;
    struct node *node = memory_new(sizeof *node);
    const uint8_t *next = (const uint8_t *)(header + 1);

    node->commit = header->commit;
    node->level = header->level;
    node->count = node->capacity = header->count;
    node->bytes = header->header.size - sizeof *header;
    node->slots = memory_new(node->count * sizeof *node->slots);
    for (uint32_t i = 0; i < node->count; i++) {
        const struct node_entry *entry = (const void *)next;
        struct slot *slot = &node->slots[i];

        slot->key = entry->key;
        slot->size = entry->size;
        if (node->level)
            memcpy(&slot->branch.pointer, entry + 1, slot->size);
        else
            slot->value = memory_copy(entry + 1, slot->size);
        next += slot_bytes(slot);
    }
    return node;
}

static void cache_remove(struct nodes *nodes, struct node *node)
{
    table_remove(&nodes->cache, &node->entry);
    node_free(node);
}

void node_save(struct nodes *nodes, struct branch *branch, struct block_address address, uint64_t epoch,
               uint64_t commit, void *buffer)
{
    struct node *node = branch->changed;
    struct node_header *header = buffer;
    uint8_t *next = (uint8_t *)(header + 1);

    assert(node->bytes <= NODE_CAPACITY);
    /* The values are scattered over the heap. */
    for (uint32_t i = 0; i < node->count && !node->level; i++)
        __builtin_prefetch(node->slots[i].value);
    *header = (struct node_header){
        .header = {.kind = BLOCK_NODE,
                   .filesystem = nodes->space->volume->id,
                   .address = block_address_number(address),
                   .epoch = epoch,
                   .size = (uint32_t)(sizeof *header + node->bytes)},
        .commit = commit,
        .level = node->level,
        .count = node->count,
    };
    for (const struct slot *slot = node->slots; slot < node->slots + node->count;
         next += slot_bytes(slot++)) {
        assert(!node->level || !slot->branch.changed); /* NODE2 */
        memcpy(next, &(struct node_entry){slot->key, slot->size}, sizeof(struct node_entry));
        memcpy(next + sizeof(struct node_entry), node->level ? &slot->branch.pointer : slot->value,
               slot->size);
    }
    memset(next, 0, NODE_CAPACITY - node->bytes);
    block_header_finish(&header->header);
    *branch = (struct branch){.pointer = {address, header->header.checksum, commit}};
    if (!node_valid(header, &branch->pointer, nodes->space->volume->id))
        halt("a tree node was damaged in memory");
    node->commit = commit;
    assert(nodes->changed_count);
    nodes->changed_count--;
    table_add(&nodes->cache, &node->entry, header->header.address, header->header.checksum);
}

void node_start_io(const struct space *space, struct transfer *transfer, enum access access, uint32_t slabs,
                   struct block_address address, void *buffer)
{
    void *blocks[NODE_BLOCKS];

    for (size_t i = 0; i < NODE_BLOCKS; i++)
        blocks[i] = (uint8_t *)buffer + i * BLOCK_BYTES;
    volume_chunk_io(space->volume, transfer, access, slabs,
                    (struct chunk_io){&space_chunk(space, address.chunk)->record.placement, address.block,
                                      NODE_BLOCKS, blocks});
}

static const struct placement *placement_of(const struct space *space, struct block_address address)
{
    const struct chunk *chunk = space_chunk(space, address.chunk);

    return chunk && chunk->record.use == CHUNK_METADATA && address.block < space->chunk_blocks &&
                   address.block % NODE_BLOCKS == 0
               ? &chunk->record.placement
               : NULL;
}

uint32_t node_copies(const struct space *space, struct block_address address)
{
    const struct placement *placement = placement_of(space, address);

    return placement ? placement_usable(&space->volume->disk_table, placement) : 0;
}

bool node_lies_in(const struct space *space, struct block_address address, uint32_t slabs)
{
    for (uint32_t block = address.block; block < address.block + NODE_BLOCKS; block++) {
        if (!(slabs & slabs_of_column(volume_column_of(space->volume, block))))
            return false;
    }
    return true;
}

int node_read(struct nodes *nodes, const struct node_pointer *pointer, enum access access, uint32_t slabs,
              void *buffer)
{
    struct transfer transfer = {0};

    if (!slabs || !placement_of(nodes->space, pointer->address))
        return -ENODEV;
    memset(buffer, 0, NODE_BYTES);
    node_start_io(nodes->space, &transfer, access, slabs, pointer->address, buffer);
    return transfer_wait(&transfer) == 0 && node_valid(buffer, pointer, nodes->space->volume->id) ? 0 : -EIO;
}

/* Tries each copy with a fail-fast read, and then each with a read that waits. */
static int read_any_copy(struct nodes *nodes, const struct node_pointer *pointer, void *buffer)
{
    enum { DAMAGED_MAX = 1024 };
    const struct placement *placement = placement_of(nodes->space, pointer->address);

    for (unsigned attempt = 0; placement && attempt < 2 * COPIES_MAX; attempt++) {
        if (node_read(nodes, pointer, attempt < COPIES_MAX ? DISK_READ_FAIL_FAST : DISK_READ,
                      volume_choose_slabs(nodes->space->volume, placement, attempt % COPIES_MAX), buffer))
            continue;
        if (attempt && nodes->damaged_count < DAMAGED_MAX)
            APPEND(nodes->damaged, nodes->damaged_count) = *pointer;
        return 0;
    }
    log_error("the tree node at block %u of chunk %u is damaged on every copy", pointer->address.block,
              pointer->address.chunk);
    return -EIO;
}

int node_get(struct nodes *nodes, const struct branch *branch, struct node **node)
{
    uint64_t address = block_address_number(branch->pointer.address);

    *node = branch->changed;
    if (*node)
        return 0;
    nodes->budget.uses++;
    *node = TABLE_FIND(&nodes->cache, struct node, address, branch->pointer.checksum);
    if (*node) {
        table_touch(&nodes->cache, &(*node)->entry);
        return 0;
    }
    void *buffer = memory_for_reading(NODE_BYTES);
    int error = read_any_copy(nodes, &branch->pointer, buffer);
    if (!error) {
        *node = node_decode(buffer);
        table_add(&nodes->cache, &(*node)->entry, address, branch->pointer.checksum);
    }
    free(buffer);
    return error;
}

void item_hold(struct space *space, struct key key, const void *value, size_t size)
{
    if (key.kind == KIND_EXTENT)
        space_hold(space, *(const struct block_address *)value, extent_blocks(size));
}

void item_release(struct space *space, struct key key, const void *value, size_t size)
{
    if (key.kind == KIND_EXTENT)
        space_release(space, *(const struct block_address *)value, extent_blocks(size));
}

struct node *node_copy(struct nodes *nodes, const struct node *original)
{
    struct node *copy = node_new(nodes, original->level);

    node_insert(copy, 0, original->slots, original->count);
    for (struct slot *slot = copy->slots; slot < copy->slots + copy->count; slot++) {
        if (!copy->level) {
            slot->value = memory_copy(slot->value, slot->size);
            item_hold(nodes->space, slot->key, slot->value, slot->size);
        } else if (slot->branch.changed) {
            slot->branch.changed = node_copy(nodes, slot->branch.changed);
        } else {
            space_hold(nodes->space, slot->branch.pointer.address, NODE_BLOCKS);
        }
    }
    return copy;
}

int node_change(struct nodes *nodes, struct branch *branch, struct node **node)
{
    int error = node_get(nodes, branch, node);

    if (error || branch->changed)
        return error;
    if (space_references(nodes->space, branch->pointer.address) > 1) {
        *node = node_copy(nodes, *node);
    } else {
        table_remove(&nodes->cache, &(*node)->entry);
        nodes->changed_count++;
    }
    space_release_node(nodes->space, branch->pointer.address);
    *branch = (struct branch){.changed = *node};
    return 0;
}

void nodes_trim(struct nodes *nodes)
{
    size_t count_max = MAX(CACHED_NODES_MIN, nodes->budget.bytes_max / CACHED_NODE_BYTES);

    table_for_each (struct node, node, &nodes->cache) {
        if (nodes->cache.entries.count <= count_max || node->commit > nodes->written)
            break;
        cache_remove(nodes, node);
    }
    nodes->budget.bytes = (nodes->cache.entries.count + nodes->changed_count) * CACHED_NODE_BYTES;
}

void nodes_fini(struct nodes *nodes)
{
    table_for_each (struct node, node, &nodes->cache)
        cache_remove(nodes, node);
    table_fini(&nodes->cache);
    free(nodes->damaged);
}
