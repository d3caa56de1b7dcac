#include "mds/maintenance/scrub_walk.h"

#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "common/placement.h"
#include "mds/core/tasks.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/repair.h"
#include "store/chunks.h"
#include "store/node_repair.h"

/* A batch has so many nodes, and a chunk's worth of extents for each head. While clients use the disks it has
 * a part of that. */
enum { BATCH_NODES = 64, BUSY_FRACTION = 16 };
enum { SAMPLES_PER_TASK = 32, TASKS_PER_HEAD = 2, CHUNKS_REMEMBERED = 8192 };

struct seen {
    struct table_entry entry; /* by chunk */
    uint8_t bits[];
};

struct scrub_walk {
    struct job *job;
    struct mds *mds;
    uint64_t began;      /* the journal's latest record then. A slot has held only one node that is older */
    struct table nodes;  /* shared ones that are done */
    struct table blocks; /* the same for shared data */
    struct trail last;
    bool tainted[WHOLE_TRAIL]; /* damage was found below that step of the trail */
};

struct batch_node {
    struct batch *batch;
    struct node_site site;
    struct key key; /* that leads to it */
    bool unreadable;
    bool suspect;
};

struct batch_extent {
    struct suspect_range place;
    bool shared;
    bool suspect;
};

struct batch {
    struct scrub_walk *walk;
    struct key next;
    struct batch_node *nodes;
    size_t node_count;
    wire_samples samples;
    struct batch_extent *extents; /* one for each sample */
    size_t extent_count;
    uint64_t blocks;
    uint64_t blocks_max;
    struct node_pointer *passed; /* shared nodes that are done if this batch finds no damage */
    size_t passed_count;
    size_t handed_out;
    size_t samples_per_task;
    struct wait_group fibers;
};

struct lane {
    struct batch *batch;
    struct session *worker;
};

struct scrub_walk *scrub_walk_new(struct job *job)
{
    struct scrub_walk walk = {.job = job, .mds = job->mds, .began = store_latest(job->mds->store)};

    return memory_copy(&walk, sizeof walk);
}

static void forget_oldest(struct table *table, size_t kept)
{
    table_for_each (struct seen, seen, table) {
        if (table->entries.count <= kept)
            break;
        table_remove(table, &seen->entry);
        free(seen);
    }
}

void scrub_walk_free(struct scrub_walk *walk)
{
    forget_oldest(&walk->nodes, 0);
    forget_oldest(&walk->blocks, 0);
    table_fini(&walk->nodes);
    table_fini(&walk->blocks);
    free(walk);
}

static uint32_t chunk_blocks(const struct scrub_walk *walk)
{
    return walk->mds->setup.volume->geometry.chunk_blocks;
}

static uint8_t *bits_for(struct table *table, uint32_t chunk, uint32_t count)
{
    struct seen *seen = table_get(table, sizeof *seen + bitmap_bytes(count), 0, chunk, 0);

    table_touch(table, &seen->entry);
    return seen->bits;
}

static bool is_done(const struct scrub_walk *walk, const struct trail_step *step)
{
    struct block_address address = step->pointer.address;
    const struct seen *seen = TABLE_FIND(&walk->nodes, struct seen, address.chunk, 0);

    return step->shared && step->pointer.commit < walk->began && seen &&
           bitmap_test(seen->bits, address.block / NODE_BLOCKS);
}

/* How many of the blocks have not been seen. */
static uint32_t count_fresh(const struct scrub_walk *walk, struct block_address address, uint32_t count)
{
    const struct seen *seen = TABLE_FIND(&walk->blocks, struct seen, address.chunk, 0);
    uint32_t fresh = count;

    for (uint64_t block = address.block;
         seen && block < MIN((uint64_t)address.block + count, chunk_blocks(walk)); block++)
        fresh -= bitmap_test(seen->bits, block) ? 1 : 0;
    return fresh;
}

/* ---- Gathering a batch. Nothing is added to it before all that it needs has been read. ---- */

static void add_extent(struct batch *batch, const struct slot *slot)
{
    struct scrub_walk *walk = batch->walk;
    const struct extent *extent = slot->value;
    uint32_t count = extent_blocks(slot->size);
    const struct chunk *chunk = store_chunk(walk->mds->store, extent->address.chunk);
    bool shared = chunk && chunk->references.run_count;

    if (shared && !count_fresh(walk, extent->address, count))
        return;
    ADD(&batch->samples, items) = (wire_sample){
        chunk && chunk_holds_data(chunk) ? placement_to_wire(&chunk->record.placement) : (wire_placement){0},
        extent->address.block,
        {count, memory_copy(extent->checksums, count * sizeof *extent->checksums)}};
    APPEND(batch->extents, batch->extent_count) = (struct batch_extent){
        {walk->job->record.place.tree, slot->key.object, {slot->key.offset, slot->key.offset + count}},
        shared,
        false};
    batch->blocks += count;
}

/* Gives the key at which to go on, which is `end` unless the batch is full. */
static struct key add_extents(struct batch *batch, const struct node *leaf, struct key end)
{
    for (const struct slot *slot = leaf->slots; slot < leaf->slots + leaf->count; slot++) {
        if (slot->key.kind != KIND_EXTENT || key_compare(slot->key, batch->next) < 0)
            continue;
        if (batch->blocks >= batch->blocks_max)
            return slot->key;
        add_extent(batch, slot);
    }
    return end;
}

static void read_chunks_of(struct store *store, const struct node *leaf)
{
    for (const struct slot *slot = leaf->slots; slot < leaf->slots + leaf->count; slot++) {
        if (slot->key.kind == KIND_EXTENT)
            store_chunk(store, ((const struct extent *)slot->value)->address.chunk);
    }
}

static void add_node(struct batch *batch, const struct node_pointer *pointer, bool unreadable)
{
    struct store *store = batch->walk->mds->store;
    struct batch_node node = {batch, {.pointer = *pointer}, batch->next, unreadable, false};

    if (pointer->address.chunk && node_cache_written(store_node_cache(store), pointer)) {
        node.unreadable |= store_locate_node(store, &node.site) != 0;
        APPEND(batch->nodes, batch->node_count) = node;
    }
}

/* Damaged blocks, and the nodes above them, never count as done: this file may let go of them before they are
 * repaired, while a clone or a snapshot keeps them. Thus each file that has lost blocks is named, too. */
static void leave_nodes(struct batch *batch)
{
    struct scrub_walk *walk = batch->walk;

    for (unsigned depth = 0; depth < WHOLE_TRAIL; depth++) {
        const struct trail_step *step = &walk->last.steps[depth];

        if (depth < walk->last.count && key_compare(step->end, batch->next) > 0)
            continue;
        if (depth < walk->last.count && step->shared && !walk->tainted[depth] &&
            step->pointer.commit < walk->began)
            APPEND(batch->passed, batch->passed_count) = step->pointer;
        walk->tainted[depth] = false;
    }
}

static bool passes_over(void *walk, const struct trail_step *step)
{
    return is_done(walk, step);
}

/* Within a transaction: adds the nodes on the way to the batch's next key, and the extents of its leaf. */
static void add_leaf(struct batch *batch)
{
    struct scrub_walk *walk = batch->walk;
    struct store *store = walk->mds->store;
    struct tree_id tree = {walk->job->record.place.tree};
    struct trail trail = {.ends_at = passes_over, .context = walk};
    int error = store_trail(store, tree, batch->next, &trail);

    if (trail.leaf)
        read_chunks_of(store, trail.leaf);
    if (!is_snapshot(tree.number))
        store_read_ahead(store, tree, batch->next);
    if (store_missed(store))
        return;
    unsigned count = error || trail.leaf ? trail.count : trail.count - 1;

    for (unsigned depth = 0; depth < count; depth++) {
        const struct node_pointer *pointer = &trail.steps[depth].pointer;

        if (depth >= walk->last.count || pointer->checksum != walk->last.steps[depth].pointer.checksum)
            add_node(batch, pointer, error && depth + 1 == trail.count);
    }
    if (!trail.count && error != -ENOENT)
        walk->job->record.found += NODE_BLOCKS;
    struct key end = trail.count ? trail.steps[trail.count - 1].end : KEY_END;

    batch->next = trail.leaf ? add_extents(batch, trail.leaf, end) : end;
    walk->last = trail;
    leave_nodes(batch);
}

static void gather(struct batch *batch, size_t nodes_max)
{
    enum { TRAILS_MAX = 1024 };
    struct store *store = batch->walk->mds->store;

    for (unsigned trails = 0; trails < TRAILS_MAX && batch->node_count < nodes_max &&
                              batch->blocks < batch->blocks_max && key_compare(batch->next, KEY_END);
         trails++) {
        for (struct attempts attempts = {.in_passing = true}; store_attempt(store, &attempts);
             store_end(store, 0))
            add_leaf(batch);
    }
}

/* ---- Examining it, outside any transaction. What looks damaged may only have been freed or moved. ---- */

static void examine_node(void *argument)
{
    struct batch_node *node = argument;
    void *buffer = memory_for_reading(NODE_BYTES);
    uint32_t bad;

    node->suspect =
        node_compare_copies(node->batch->walk->mds->setup.volume, &node->site, buffer, &bad) || bad;
    free(buffer);
}

static void examine_extents(void *argument)
{
    struct lane *lane = argument;
    struct batch *batch = lane->batch;

    while (batch->handed_out < batch->extent_count) {
        size_t first = batch->handed_out;
        unsigned count = (unsigned)MIN(batch->extent_count - first, batch->samples_per_task);
        wire_work work = {WORK_EXAMINE, .as.samples = {{count, ITEMS(&batch->samples, items) + first}}};
        wire_outcome outcome;

        batch->handed_out += count;
        while (task_run(batch->walk->mds, lane->worker, &work, &(struct pace){0}, &outcome) && lane->worker) {
            WIRE_FREE(wire_outcome, &outcome);
            lane->worker = NULL;
        }
        for (unsigned i = 0; i < COUNT(&outcome, numbers); i++)
            batch->extents[first + ITEMS(&outcome, numbers)[i] % count].suspect = true;
        WIRE_FREE(wire_outcome, &outcome);
    }
}

static void examine(struct batch *batch, struct lane *lanes, size_t lane_count)
{
    batch->samples_per_task = MIN(divide_up(batch->extent_count, lane_count), SAMPLES_PER_TASK);
    for (struct batch_node *node = batch->nodes; node < batch->nodes + batch->node_count; node++) {
        if (!node->unreadable)
            fiber_start(&batch->fibers, examine_node, node);
    }
    for (size_t i = 0; i < MIN(lane_count, batch->extent_count); i++)
        fiber_start(&batch->fibers, examine_extents, &lanes[i]);
    wait_group_wait(&batch->fibers);
}

/* ---- Repairing ---- */

/* As store_repair_node; 0 too if the tree has the node no longer. */
static int repair_node(struct scrub_walk *walk, const struct batch_node *node)
{
    struct store *store = walk->mds->store;
    int result = 0;

    for (struct attempts attempts = {0}; store_attempt(store, &attempts); store_end(store, 0)) {
        struct trail trail = {0};
        int error = store_trail(store, (struct tree_id){walk->job->record.place.tree}, node->key, &trail);

        for (unsigned depth = 0; depth < trail.count && !store_missed(store); depth++) {
            if (memcmp(&trail.steps[depth].pointer, &node->site.pointer, sizeof node->site.pointer) == 0)
                result =
                    error && depth + 1 == trail.count ? error : store_repair_node(store, &node->site.pointer);
        }
    }
    return result;
}

/* Each returns whether all was well. */
static bool settle_node(struct scrub_walk *walk, const struct batch_node *node)
{
    struct job_record *record = &walk->job->record;
    int result = node->unreadable || node->suspect ? repair_node(walk, node) : 0;

    record->found += result ? NODE_BLOCKS : 0;
    record->repaired += result > 0 ? NODE_BLOCKS : 0;
    record->bytes_done += NODE_BYTES;
    return !node->unreadable && !node->suspect;
}

static bool settle_extent(struct scrub_walk *walk, const struct batch_extent *extent,
                          const wire_sample *sample)
{
    struct job_record *record = &walk->job->record;
    struct block_address address = {sample->placement.chunk, sample->block};
    uint32_t count = COUNT(sample, checksums);

    record->bytes_done +=
        (uint64_t)(extent->shared ? count_fresh(walk, address, count) : count) * BLOCK_BYTES;
    if (!extent->suspect) {
        if (extent->shared)
            bitmap_fill(bits_for(&walk->blocks, address.chunk, chunk_blocks(walk)), address.block,
                        address.block + count, true);
        return true;
    }
    struct findings findings = repair_blocks(walk->mds, extent->place);

    record->found += findings.damaged;
    record->repaired += findings.repaired;
    return false;
}

static void settle(struct batch *batch)
{
    struct scrub_walk *walk = batch->walk;
    bool clean = true;

    for (size_t i = 0; i < batch->node_count; i++)
        clean &= settle_node(walk, &batch->nodes[i]);
    for (size_t i = 0; i < batch->extent_count; i++)
        clean &= settle_extent(walk, &batch->extents[i], &ITEMS(&batch->samples, items)[i]);
    forget_oldest(&walk->blocks, CHUNKS_REMEMBERED);
    if (!clean)
        memset(walk->tainted, true, sizeof walk->tainted);
    for (size_t i = 0; clean && i < batch->passed_count; i++) {
        struct block_address address = batch->passed[i].address;

        bitmap_set(bits_for(&walk->nodes, address.chunk, chunk_blocks(walk) / NODE_BLOCKS),
                   address.block / NODE_BLOCKS);
    }
}

int scrub_walk_step(struct scrub_walk *walk)
{
    struct mds *mds = walk->mds;
    bool idle = maintenance_idle(mds, LEASE_DURATION);
    struct batch batch = {.walk = walk, .next = walk->job->record.place.key};
    struct lane lanes[(HEAD_MAX + 1) * TASKS_PER_HEAD];
    size_t lane_count = 0;

    for (unsigned i = 0; i < (idle ? TASKS_PER_HEAD : 1); i++) {
        lanes[lane_count++] = (struct lane){&batch, NULL};
        sessions_for_each (session, mds) {
            if (tasks_accepted(session))
                lanes[lane_count++] = (struct lane){&batch, session};
        }
    }
    batch.blocks_max = lane_count * chunk_blocks(walk) / (idle ? TASKS_PER_HEAD : BUSY_FRACTION);
    gather(&batch, idle ? BATCH_NODES : BATCH_NODES / BUSY_FRACTION);
    examine(&batch, lanes, lane_count);
    settle(&batch);
    if (!mds->stopping)
        walk->job->record.place.key = batch.next;
    free(batch.nodes);
    free(batch.extents);
    free(batch.passed);
    WIRE_FREE(wire_samples, &batch.samples);
    return mds->stopping ? -ECANCELED : 0;
}
