#include "mds/maintenance/scrub.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/bitmap.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/maintenance/jobs.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/reconciler.h"
#include "mds/maintenance/repair.h"

enum { EXTENTS_AT_ONCE = 8 };

/* Arguments of its job. The first two are those of a change of copies, which begins with a scrub. */
enum { SCRUB_MOST_DROPPED = 2, SCRUB_REPEATED };

struct scrub {
    struct job *job;
    struct mds *mds;
    struct table nodes;  /* shared ones that are done, by address and checksum */
    struct table blocks; /* by chunk: those that are done */
    struct trail last;
    bool tainted[WHOLE_TRAIL]; /* damage was found below that step of the trail */
};

struct chunk_seen {
    struct table_entry entry;
    uint8_t blocks[CHUNK_BLOCKS_MAX / 8];
};

struct sample {
    struct scrub *scrub;
    struct suspect_range place;
    struct extent extent;
};

struct samples {
    struct sample *items;
    size_t count;
};

/* Returns how many of them had not been seen. */
static uint32_t see_blocks(struct scrub *scrub, struct block_address address, uint32_t count, bool mark)
{
    struct chunk_seen *seen = TABLE_GET(&scrub->blocks, struct chunk_seen, address.chunk, 0);
    uint32_t fresh = 0;

    for (uint64_t block = address.block; block < MIN((uint64_t)address.block + count, CHUNK_BLOCKS_MAX);
         block++) {
        if (!bitmap_test(seen->blocks, block))
            fresh++;
        if (mark)
            bitmap_set(seen->blocks, block);
    }
    return fresh;
}

/* Damaged blocks, and the nodes above them, never count as done: this file may let go of them before they are
 * repaired, while a clone or a snapshot keeps them. Thus each file that has lost blocks is named, too. */
static void examine(void *argument)
{
    const struct sample *sample = argument;
    struct scrub *scrub = sample->scrub;
    uint32_t count = (uint32_t)(sample->place.blocks.end - sample->place.blocks.start);
    struct findings findings = extent_examine(scrub->mds, &sample->extent, count);

    scrub->job->record.bytes_done +=
        (uint64_t)see_blocks(scrub, sample->extent.address, count, !findings.damaged) * BLOCK_BYTES;
    if (!findings.damaged)
        return;
    memset(scrub->tainted, true, sizeof scrub->tainted);
    findings = repair_blocks(scrub->mds, sample->place);
    scrub->job->record.found += findings.damaged;
    scrub->job->record.repaired += findings.repaired;
}

static void take_samples(struct scrub *scrub, const struct node *leaf, struct samples *samples)
{
    const struct job_place *place = &scrub->job->record.place;

    for (const struct slot *slot = leaf->slots; slot < leaf->slots + leaf->count; slot++) {
        if (slot->key.kind != KIND_EXTENT || key_compare(slot->key, place->key) < 0)
            continue;
        struct sample sample = {
            scrub,
            {place->tree, slot->key.object, {slot->key.offset, slot->key.offset + extent_blocks(slot->size)}},
            {{0}, {0}}};

        memcpy(&sample.extent, slot->value, slot->size);
        if (see_blocks(scrub, sample.extent.address, extent_blocks(slot->size), false))
            APPEND(samples->items, samples->count) = sample;
    }
}

static void note_node(struct job *job, int result)
{
    job->record.found += result ? NODE_BLOCKS : 0;
    job->record.repaired += result > 0 ? NODE_BLOCKS : 0;
    job->record.bytes_done += NODE_BYTES;
}

static bool is_done(const struct scrub *scrub, const struct trail_step *step)
{
    return step->shared &&
           table_find(&scrub->nodes, block_address_number(step->pointer.address), step->pointer.checksum);
}

/* In a transaction. Looks at the nodes on the way to the job's place, and gives the key at which to go on. */
static struct key visit(struct scrub *scrub, struct samples *samples)
{
    struct job *job = scrub->job;
    struct trail trail;
    int error = store_trail(scrub->mds->store, (struct tree_id){job->record.place.tree},
                            job->record.place.key, WHOLE_TRAIL, &trail);
    unsigned depth = 0;

    for (; depth < trail.count && !is_done(scrub, &trail.steps[depth]); depth++) {
        const struct node_pointer *pointer = &trail.steps[depth].pointer;

        if (pointer->address.chunk &&
            (depth >= scrub->last.count || pointer->checksum != scrub->last.steps[depth].pointer.checksum))
            note_node(job, error && depth + 1 == trail.count ? error
                                                             : store_repair_node(scrub->mds->store, pointer));
    }
    if (!trail.count && error != -ENOENT)
        note_node(job, error);
    if (depth == trail.count && !error)
        take_samples(scrub, trail.leaf, samples);
    scrub->last = trail;
    return trail.count ? trail.steps[MIN(depth, trail.count - 1)].end : KEY_END;
}

static void advance(struct scrub *scrub, struct key next)
{
    for (unsigned depth = 0; depth < WHOLE_TRAIL; depth++) {
        const struct trail_step *step = &scrub->last.steps[depth];

        if (depth < scrub->last.count && key_compare(step->end, next) > 0)
            continue;
        if (depth < scrub->last.count && step->shared && !scrub->tainted[depth] && !is_done(scrub, step))
            table_add(&scrub->nodes, memory_new(sizeof(struct table_entry)),
                      block_address_number(step->pointer.address), step->pointer.checksum);
        scrub->tainted[depth] = false;
    }
    scrub->job->record.place.key = next;
}

static uint64_t count_dropped(const struct mds *mds)
{
    uint64_t count = 0;

    disk_table_for_each (disk, disk_table_of(mds)) {
        if (disk->state == DISK_DROPPED)
            count++;
    }
    return count;
}

static void note_dropped(struct job *job)
{
    uint64_t *most = &job->record.arguments[SCRUB_MOST_DROPPED];

    *most = MAX(*most, count_dropped(job->mds));
}

static bool scrub_leaf(struct scrub *scrub)
{
    struct samples samples = {0};
    struct wait_group fibers = {0};
    bool goes_on = true;

    store_begin(scrub->mds->store);
    struct key next = visit(scrub, &samples);

    store_end(scrub->mds->store, 0);
    for (size_t done = 0; goes_on && (done < samples.count || !done); done += EXTENTS_AT_ONCE) {
        for (size_t i = done; i < MIN(done + EXTENTS_AT_ONCE, samples.count); i++)
            fiber_start(&fibers, examine, &samples.items[i]);
        wait_group_wait(&fibers);
        note_dropped(scrub->job);
        goes_on = job_yield(scrub->job, 0);
    }
    if (goes_on)
        advance(scrub, next);
    free(samples.items);
    return goes_on;
}

/* The store's two trees, and then every share and snapshot. */
static int next_tree(struct scrub *scrub)
{
    struct job_place *place = &scrub->job->record.place;
    struct share share = {.id = place->tree + 1};
    int error = 0;

    if (place->tree >= TREE_CATALOG.number) {
        share.id = place->tree;
        store_begin(scrub->mds->store);
        error = store_end(scrub->mds->store, share_next_record(scrub->mds, &share));
    }
    if (!error)
        *place = (struct job_place){.phase = place->phase, .tree = share.id};
    return error;
}

/* Nothing points at these with a checksum, so they are simply written anew. Each head has a part of the
 * control area that no other may write. */
static void renew_control(struct mds *mds)
{
    reconciler_write_labels(mds);
    store_renew_control(mds->store);
    polls_ask(mds->setup.polls, mds->setup.volume->id, POLL_RENEW_CONTROL);
}

static uint64_t bytes_in_use(const struct space *space)
{
    uint64_t blocks = 0;

    table_for_each (struct chunk, chunk, &space->chunks)
        blocks += chunk->used_count;
    return blocks * BLOCK_BYTES;
}

static void free_entries(struct table *table)
{
    list_for_each (struct table_entry, entry, &table->entries, order)
        free(entry);
    table_fini(table);
}

/* From the job's place to the end. */
static int run_pass(struct job *job)
{
    struct scrub scrub = {.job = job, .mds = job->mds};
    struct job_record *record = &job->record;
    int error = 0;

    note_dropped(job);
    if (!record->place.tree)
        renew_control(job->mds);
    record->bytes_total = MAX(record->bytes_done, bytes_in_use(store_space(job->mds->store)));
    while (!error) {
        if (!record->place.tree || key_compare(record->place.key, KEY_END) == 0)
            error = next_tree(&scrub);
        else if (!scrub_leaf(&scrub))
            error = -ECANCELED;
    }
    free_entries(&scrub.nodes);
    free_entries(&scrub.blocks);
    return error == -ENOENT ? 0 : error;
}

/* A disk that was out for a part of the pass, and is back, has copies that were not read. So a second pass
 * follows; but no third, or a disk that comes and goes would keep the job going for ever. */
int run_scrub(struct job *job)
{
    struct job_record *record = &job->record;
    int error = run_pass(job);

    if (!error && !record->arguments[SCRUB_REPEATED] &&
        count_dropped(job->mds) < record->arguments[SCRUB_MOST_DROPPED]) {
        record->arguments[SCRUB_REPEATED] = true;
        record->place = (struct job_place){.phase = record->place.phase};
        record->arguments[SCRUB_MOST_DROPPED] = 0;
        record->bytes_done = 0;
        record->found = record->repaired; /* what seemed lost is looked at again */
        error = run_pass(job);
    }
    if (!error && record->kind == JOB_SCRUB && record->arguments[SCRUB_MOST_DROPPED])
        snprintf(record->problem, sizeof record->problem,
                 "a disk that had failed was not read; scrub again when it is back");
    if (error || record->found == record->repaired)
        return error;
    return job_fail(job, -EIO, "%" PRIu64 " blocks are good on no copy; the list of damage names their files",
                    record->found - record->repaired);
}
