#include "store/chunk_items.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"

enum {
    RUNS_PER_ITEM = ITEM_MAX / sizeof(struct block_run),
    /* The record, its coding, three bitmaps, and a run for each block. */
    ITEMS_MAX = 5 + CHUNK_BLOCKS_MAX / RUNS_PER_ITEM,
};

struct draft {
    uint32_t chunk;
    struct item items[ITEMS_MAX];
    size_t count;
    struct block_run used_runs[CHUNK_BLOCKS_MAX / 8 / sizeof(struct block_run)];
    uint32_t *counts; /* format 1: of each block */
};

size_t chunk_record_store(const struct chunk_record *record, struct stored_chunk *stored)
{
    memcpy(stored->placement, &record->placement, sizeof stored->placement);
    memcpy(stored->rest, (const uint8_t *)record + sizeof record->placement, sizeof stored->rest);
    memcpy(stored->fourth_copy, record->placement.slabs[MIRROR_COPIES_MAX], sizeof stored->fourth_copy);
    return sizeof stored->rest + placement_bytes(&record->placement);
}

bool chunk_record_read(const struct item *item, struct chunk_record *record)
{
    struct stored_chunk stored = {0};
    bool fits = item_read(item, &stored, sizeof stored);

    memcpy(&record->placement, stored.placement, sizeof stored.placement);
    memcpy((uint8_t *)record + sizeof record->placement, stored.rest, sizeof stored.rest);
    memcpy(record->placement.slabs[MIRROR_COPIES_MAX], stored.fourth_copy, sizeof stored.fourth_copy);
    return fits;
}

size_t coding_bytes(const struct coding *coding)
{
    return coding ? offsetof(struct coding, group) + group_bytes(&coding->group) : 0;
}

static int next_item(const struct map_items *items, struct key first, struct item *item)
{
    return items->next(items->context, first, (struct key){first.object, UINT8_MAX, UINT64_MAX}, item);
}

static bool read_used(struct references *references, const struct item *item)
{
    const struct block_run *runs = item->value;

    if (item->key.kind == KIND_BITMAP && !item_read(item, references->used, bitmap_bytes(references->blocks)))
        return false;
    for (size_t i = 0; item->key.kind == KIND_USED_RUNS && i < item->size / sizeof *runs; i++) {
        if (runs[i].end > references->blocks)
            return false;
        bitmap_fill(references->used, runs[i].start, runs[i].end, true);
    }
    references->used_count = bitmap_count(references->used, references->blocks);
    return true;
}

static bool read_shared_runs(struct references *references, const struct item *item)
{
    const struct block_run *runs = item->value;

    for (size_t i = 0; i < item->size / sizeof *runs; i++) {
        if (!references_append(references, runs[i]))
            return false;
    }
    return true;
}

static bool read_counts(struct references *references, const struct item *item)
{
    const uint32_t *counts = item->value;
    uint64_t first = item->key.offset;
    size_t count = item->size / sizeof *counts;

    if (first >= references->blocks || count > references->blocks - first)
        return false;
    for (size_t start = 0, end = 0; start < count; start = end) {
        while (end < count && counts[end] == counts[start])
            end++;
        struct block_run run = {(uint16_t)(first + start), (uint16_t)(first + end), counts[start]};

        if (run.count && !references_append(references, run))
            return false;
    }
    return true;
}

static bool read_subset(const struct references *references, const struct item *item, uint8_t **subset)
{
    if (*subset)
        return false;
    *subset = memory_new(bitmap_bytes(references->blocks));
    return item_read(item, *subset, bitmap_bytes(references->blocks));
}

static bool read_item(struct chunk *chunk, const struct item *item)
{
    switch (chunk_is_lock(chunk) ? 0 : item->key.kind) {
    case KIND_BITMAP:
    case KIND_USED_RUNS:
        return !chunk->references.used_count && read_used(&chunk->references, item);
    case KIND_REFERENCES:
        return read_counts(&chunk->references, item);
    case KIND_SHARED_RUNS:
        return read_shared_runs(&chunk->references, item);
    case KIND_INTACT:
        return read_subset(&chunk->references, item, &chunk->intact);
    case KIND_FILE_DATA:
        return chunk->record.use == CHUNK_METADATA &&
               read_subset(&chunk->references, item, &chunk->file_data);
    case KIND_CODING:
        chunk->coding = memory_resize(chunk->coding, sizeof *chunk->coding);
        return item_read(item, chunk->coding, sizeof *chunk->coding);
    default:
        return false;
    }
}

int chunk_read(const struct map_items *items, struct chunk *chunk, uint32_t blocks)
{
    struct chunk_record record;
    struct item item;
    int error = next_item(items, (struct key){chunk_number(chunk), 0, 0}, &item);

    if (error)
        return error;
    if (item.key.kind != KIND_CHUNK || !chunk_record_read(&item, &record) ||
        record.placement.chunk != chunk_number(chunk) || record.placement.copies > COPIES_MAX)
        return -EIO;
    chunk->record = record;
    if (!chunk_is_lock(chunk))
        references_init(&chunk->references, blocks);
    while (!error && (error = next_item(items, key_after(item.key), &item)) == 0)
        error = read_item(chunk, &item) ? 0 : -EIO;
    if (error == -ENOENT)
        return 0;
    chunk_unload(chunk);
    return error;
}

static void add(struct draft *draft, uint8_t kind, uint64_t offset, const void *value, size_t size)
{
    if (value && size)
        draft->items[draft->count++] = (struct item){{draft->chunk, kind, offset}, (void *)value, size};
}

static void draft_format_1(struct draft *draft, const struct references *references)
{
    static const uint32_t unshared[REFERENCES_PER_ITEM];

    add(draft, KIND_BITMAP, 0, references->used, bitmap_bytes(references->blocks));
    if (!references->run_count)
        return;
    draft->counts = memory_new(references->blocks * sizeof *draft->counts);
    for (size_t i = 0; i < references->run_count; i++) {
        for (uint32_t block = references->shared[i].start; block < references->shared[i].end; block++)
            draft->counts[block] = references->shared[i].count;
    }
    for (uint32_t first = 0; first < references->blocks; first += REFERENCES_PER_ITEM) {
        size_t size = MIN(REFERENCES_PER_ITEM, references->blocks - first) * sizeof *draft->counts;

        if (memcmp(draft->counts + first, unshared, size) != 0)
            add(draft, KIND_REFERENCES, first, draft->counts + first, size);
    }
}

static void draft_format_2(struct draft *draft, const struct chunk *chunk)
{
    const struct references *references = &chunk->references;
    size_t bitmap = bitmap_bytes(references->blocks);
    struct range run = references_used_run(references, 0);
    size_t count = 0;

    for (; !range_empty(run) && (count + 1) * sizeof(struct block_run) <= bitmap;
         run = references_used_run(references, run.end))
        draft->used_runs[count++] = (struct block_run){(uint16_t)run.start, (uint16_t)run.end, 1};
    if (range_empty(run))
        add(draft, KIND_USED_RUNS, 0, draft->used_runs, count * sizeof(struct block_run));
    else
        add(draft, KIND_BITMAP, 0, references->used, bitmap);
    for (size_t first = 0; first < references->run_count; first += RUNS_PER_ITEM)
        add(draft, KIND_SHARED_RUNS, first / RUNS_PER_ITEM, references->shared + first,
            MIN(RUNS_PER_ITEM, references->run_count - first) * sizeof(struct block_run));
    add(draft, KIND_INTACT, 0, chunk->intact, bitmap);
    add(draft, KIND_FILE_DATA, 0, chunk->file_data, bitmap);
}

/* Deletes the items that the draft lacks, and takes from the draft those that the tree has already. */
static int subtract_stored(const struct map_items *items, struct draft *draft)
{
    struct item stored = {.key = key_before((struct key){draft->chunk, 0, 0})};
    int error = 0;

    while (!error && (error = next_item(items, key_after(stored.key), &stored)) == 0) {
        struct item *item = draft->items;

        while (item < draft->items + draft->count && key_compare(item->key, stored.key))
            item++;
        if (item == draft->items + draft->count)
            error = items->set(items->context, &(struct item){.key = stored.key});
        else if (item->value && item->size == stored.size &&
                 memcmp(item->value, stored.value, item->size) == 0)
            item->value = NULL;
    }
    return error == -ENOENT ? 0 : error;
}

int chunk_write(const struct map_items *items, const struct chunk *chunk, bool format_2)
{
    struct draft draft = {.chunk = chunk_number(chunk)};
    struct stored_chunk stored;

    if (chunk->record.use != CHUNK_GONE)
        add(&draft, KIND_CHUNK, 0, &stored, chunk_record_store(&chunk->record, &stored));
    add(&draft, KIND_CODING, 0, chunk->coding, coding_bytes(chunk->coding));
    if (chunk->record.use == CHUNK_DATA || chunk->record.use == CHUNK_METADATA) {
        if (format_2)
            draft_format_2(&draft, chunk);
        else
            draft_format_1(&draft, &chunk->references);
    }
    int error = subtract_stored(items, &draft);

    for (size_t i = 0; i < draft.count && !error; i++) {
        if (draft.items[i].value)
            error = items->set(items->context, &draft.items[i]);
    }
    free(draft.counts);
    return error;
}
