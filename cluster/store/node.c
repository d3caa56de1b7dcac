#include "store/node.h"

#include <assert.h>
#include <errno.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

void node_free(struct node *node)
{
    for (uint32_t i = 0; i < node->count && !node->level && !node->packed; i++)
        free(node->slots[i].value);
    free(node->packed);
    free(node->slots);
    free(node);
}

void *node_unpack(struct node *node)
{
    void *packed = node->packed;

    for (uint32_t i = 0; i < node->count && packed; i++)
        node->slots[i].value = memory_copy(node->slots[i].value, node->slots[i].size);
    node->packed = NULL;
    return packed;
}

void node_insert(struct node *node, uint32_t index, const struct slot *slots, uint32_t count)
{
    assert(index <= node->count && !node->packed);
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
    assert(index + count <= node->count && !node->packed);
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
    /* An entry's header is longer than the padding that aligns its value. */
    node->packed = node->level ? NULL : memory_resize(NULL, node->bytes);
    uint8_t *room = node->packed;

    for (uint32_t i = 0; i < node->count; i++) {
        const struct node_entry *entry = (const void *)next;
        struct slot *slot = &node->slots[i];

        slot->key = entry->key;
        slot->size = entry->size;
        if (node->level) {
            memcpy(&slot->branch.pointer, entry + 1, slot->size);
        } else {
            slot->value = memcpy(room, entry + 1, slot->size);
            room += divide_up(slot->size, alignof(uint64_t)) * alignof(uint64_t);
        }
        next += slot_bytes(slot);
    }
    return node;
}

bool node_whole(const void *buffer, struct block_address address, uint64_t filesystem)
{
    const struct node_header *header = buffer;

    return node_valid(header, &(struct node_pointer){address, header->header.checksum, header->commit},
                      filesystem);
}

struct node_pointer node_encode(const struct node *node, struct block_header header, uint64_t commit,
                                void *buffer)
{
    struct node_header *laid = buffer;
    uint8_t *next = (uint8_t *)(laid + 1);

    assert(node->bytes <= NODE_CAPACITY);
    /* The values are scattered over the heap. */
    for (uint32_t i = 0; i < node->count && !node->level; i++)
        __builtin_prefetch(node->slots[i].value);
    header.kind = BLOCK_NODE;
    header.size = (uint32_t)(sizeof *laid + node->bytes);
    *laid = (struct node_header){header, commit, node->level, node->count};
    for (const struct slot *slot = node->slots; slot < node->slots + node->count;
         next += slot_bytes(slot++)) {
        assert(!node->level || !slot->branch.changed); /* NODE2 */
        memcpy(next, &(struct node_entry){slot->key, slot->size}, sizeof(struct node_entry));
        memcpy(next + sizeof(struct node_entry), node->level ? &slot->branch.pointer : slot->value,
               slot->size);
    }
    memset(next, 0, NODE_CAPACITY - node->bytes);
    block_header_finish(&laid->header);
    struct node_pointer pointer = {
        {(uint32_t)(header.address >> 32), (uint32_t)header.address}, laid->header.checksum, commit};

    if (!node_valid(laid, &pointer, header.filesystem))
        halt("a tree node was damaged in memory");
    return pointer;
}

void node_start_io(struct volume *volume, struct transfer *transfer, enum access access, uint32_t slabs,
                   const struct node_site *site, void *buffer)
{
    void *blocks[NODE_BLOCKS];

    for (size_t i = 0; i < NODE_BLOCKS; i++)
        blocks[i] = (uint8_t *)buffer + i * BLOCK_BYTES;
    volume_chunk_io(volume, transfer, access, slabs,
                    (struct chunk_io){&site->placement, site->pointer.address.block, NODE_BLOCKS, blocks});
}

bool node_lies_in(const struct volume *volume, struct block_address address, uint32_t slabs)
{
    for (uint32_t block = address.block; block < address.block + NODE_BLOCKS; block++) {
        if (!(slabs & slabs_of_column(volume_column_of(volume, block))))
            return false;
    }
    return true;
}

int node_read(struct volume *volume, const struct node_site *site, enum access access, uint32_t slabs,
              void *buffer)
{
    struct transfer transfer = {0};

    if (!slabs)
        return -ENODEV;
    memset(buffer, 0, NODE_BYTES);
    node_start_io(volume, &transfer, access, slabs, site, buffer);
    return transfer_wait(&transfer) == 0 && node_valid(buffer, &site->pointer, volume->id) ? 0 : -EIO;
}

int node_compare_copies(struct volume *volume, const struct node_site *site, void *good, uint32_t *bad)
{
    uint8_t *buffers = memory_for_reading((size_t)COPIES_MAX * NODE_BYTES);
    struct transfer transfers[COPIES_MAX] = {0};
    uint32_t slabs[COPIES_MAX];
    int error = -EIO;

    for (size_t i = 0; i < COPIES_MAX; i++) {
        slabs[i] = volume_choose_slabs(volume, &site->placement, (unsigned)i) &
                   placement_usable(&volume->disk_table, &site->placement);
        if (node_lies_in(volume, site->pointer.address, slabs[i]))
            node_start_io(volume, &transfers[i], DISK_READ, slabs[i], site,
                          memset(buffers + i * NODE_BYTES, 0, NODE_BYTES));
        else
            slabs[i] = 0;
    }
    *bad = 0;
    for (size_t i = 0; i < COPIES_MAX; i++) {
        const void *buffer = buffers + i * NODE_BYTES;

        if (transfer_wait(&transfers[i]) == 0 && slabs[i] && node_valid(buffer, &site->pointer, volume->id)) {
            memcpy(good, buffer, NODE_BYTES);
            error = 0;
        } else if (node_lies_in(volume, site->pointer.address,
                                slabs[i] & placement_usable(&volume->disk_table, &site->placement))) {
            *bad |= slabs[i]; /* a copy whose disk was dropped during the read is not damaged */
        }
    }
    free(buffers);
    return error;
}
