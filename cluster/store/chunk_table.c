#include "store/chunk_table.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"

/* The last of format 1's numbers are for metadata, so that the volume can still be converted. */
enum { NUMBERS_KEPT = 1 << 16 };

unsigned chunk_copies_wanted(const struct disk_table *disk_table, const struct chunk_record *record)
{
    if (record->use == CHUNK_METADATA)
        return disk_table_metadata_copies(disk_table);
    return record->copies_asked ? MIN(record->copies_asked, disk_table_count_disks(disk_table, false))
                                : disk_table->data_copies;
}

static bool improves(const struct space *space, const struct chunk_record *record, struct move *move)
{
    return slabs_improve(space->slabs.counts, &record->placement,
                         chunk_copies_wanted(&space->volume->disk_table, record), false, move);
}

bool chunk_at_rest(const struct space *space, const struct chunk_record *record)
{
    return !improves(space, record, &(struct move){0});
}

static bool group_sound(const struct space *space, const struct parity_group *group)
{
    struct group_move move;

    return !slabs_improve_group(space->slabs.counts, group, false, &move) && move.settled &&
           !group_misshapen(&space->volume->disk_table, group);
}

bool chunk_sound(const struct space *space, const struct chunk_record *record)
{
    const struct chunk *chunk = space_peek(space, record->placement.chunk);
    struct move move;

    if (chunk && chunk->coding)
        return group_sound(space, &chunk->coding->group);
    if (record->use == CHUNK_PARITY)
        return true;
    return !improves(space, record, &move) && move.settled && !record->placement.stale;
}

bool chunk_writable(const struct space *space, const struct chunk *chunk)
{
    return placement_fewest(placement_usable(&space->volume->disk_table, &chunk->record.placement));
}

bool chunk_encumbered(const struct space *space, const struct chunk *chunk)
{
    if (!chunk->lock_count)
        return false;
    list_for_each (struct chunk, lock, &space->resident, residence) {
        if (lock->record.subject == chunk_number(chunk) && lock->record.owner_head && !lock->ours)
            return true;
    }
    return false;
}

bool chunk_table_has_numbers(const struct space *space)
{
    return space->converted || space->next_chunk < UINT32_MAX - NUMBERS_KEPT;
}

int chunk_table_next_number(struct space *space, uint32_t *number)
{
    uint64_t next = space->next_chunk;
    int error = space->converted || next < UINT32_MAX ? 0 : -ENOSPC;

    if (!error && next <= space->highest_chunk)
        error = sets_next_absent(&space->sets, SET_ROWS, &next);
    if (!error && next >= UINT32_MAX) {
        next = 1;
        error = sets_next_absent(&space->sets, SET_ROWS, &next);
    }
    if (error)
        return error;
    *number = (uint32_t)next;
    error = space_find(space, *number, &(struct chunk *){NULL});
    if (error == -ENOENT)
        return 0;
    return error ? error : -EIO;
}

/* ROW4. */
static void note_placement(struct space *space, const struct chunk_record *record)
{
    bool sound = record->use == CHUNK_MAINTENANCE || chunk_sound(space, record);

    if (!sound)
        space->unsound_changes++;
    if (!sound || space->sound_layout != disk_table_layout(&space->volume->disk_table))
        space->sound_layout = 0;
}

static int add_row(struct space *space, const struct chunk_record *record)
{
    struct chunk *subject = NULL;
    int error = record->subject ? space_find(space, record->subject, &subject) : 0;

    if (error || record->use == CHUNK_GONE || (subject && chunk_is_lock(subject)) ||
        record->placement.chunk == UINT32_MAX)
        return -EBADMSG;
    struct chunk *chunk = space_entry(space, record->placement.chunk);

    chunk_unload(chunk);
    chunk->loaded = true;
    chunk->record = *record;
    chunk->ours = false;
    if (subject) {
        space->lock_count++;
        subject->lock_count++;
        space_refile(space, subject);
    } else {
        references_init(&chunk->references, space->chunk_blocks);
    }
    if (record->use == CHUNK_METADATA && !space->format_2)
        list_append(&space->listed, &chunk->listing);
    chunk_recount(chunk);
    slab_map_hold(&space->slabs, &record->placement);
    space->next_chunk = record->placement.chunk + 1;
    space->highest_chunk = MAX(space->highest_chunk, record->placement.chunk);
    if (record->placement.stale)
        space->placement_changes++;
    note_placement(space, record);
    space_end_change(space, chunk);
    return 0;
}

static bool has_nodes(const struct space *space, const struct chunk *chunk)
{
    return chunk->node_count || chunk->held_count || list_holds(&space->listed, &chunk->listing);
}

static int remove_row(struct space *space, struct chunk *chunk)
{
    if (has_nodes(space, chunk) || chunk->references.used_count || chunk->lock_count || chunk->coding)
        return -EBADMSG;
    slab_map_release(&space->slabs, &chunk->record.placement);
    if (chunk->record.placement.copies)
        space->placement_changes++;
    if (chunk_is_lock(chunk)) {
        struct chunk *subject = space_entry(space, chunk->record.subject);

        assert(subject->lock_count);
        space->lock_count--;
        subject->lock_count--;
        space_refile(space, subject);
    } else {
        sets_remove(&space->sets, SET_FREED, range_of(chunk_number(chunk)));
    }
    space_begin_change(space, chunk);
    chunk->record.use = CHUNK_GONE;
    space_end_change(space, chunk);
    return 0;
}

static uint8_t *copy_bitmap(const struct space *space, const uint8_t *bitmap)
{
    return bitmap ? memory_copy(bitmap, bitmap_bytes(space->chunk_blocks)) : NULL;
}

/* ROW3. A slab that is stale from the start has nothing. */
static void follow_staleness(struct space *space, struct chunk *chunk, const struct chunk_record *next)
{
    const struct chunk_record *record = &chunk->record;
    uint32_t fresh = placement_left(&next->placement, &record->placement);

    if (!next->placement.stale || next->placement.stale & fresh) {
        free(chunk->intact);
        chunk->intact = NULL;
    } else if (!record->placement.stale) {
        free(chunk->intact);
        chunk->intact =
            copy_bitmap(space, record->use == CHUNK_DATA ? chunk->references.used : chunk->file_data);
    }
    for (size_t i = 0; chunk->intact && next->owner_head && i < bitmap_bytes(space->chunk_blocks); i++)
        chunk->intact[i] &= chunk->references.used[i];
}

/* ROW2 and ROW5. */
static bool may_change_use(const struct space *space, const struct chunk *chunk,
                           const struct chunk_record *next)
{
    if (next->use == CHUNK_PARITY || chunk->record.use == CHUNK_PARITY || chunk->coding)
        return next->use == CHUNK_PARITY && chunk->coding && !chunk->references.used_count;
    return space->converted && !chunk_is_lock(chunk) && next->use != CHUNK_MAINTENANCE &&
           !chunk->record.owner_head && !chunk->lock_count && !has_nodes(space, chunk);
}

static int change_row(struct space *space, struct chunk *chunk, const struct chunk_record *next)
{
    const struct placement *old = &chunk->record.placement;
    bool changes_use = next->use != chunk->record.use;
    bool moves = memcmp(&next->placement, old, sizeof *old) != 0;

    if ((changes_use && !may_change_use(space, chunk, next)) || next->subject != chunk->record.subject ||
        next->copies_asked != chunk->record.copies_asked || (chunk->coding && next->owner_head)) /* PARITY1 */
        return -EBADMSG;
    if (moves) {
        struct placement left = placement_part(*old, placement_left(old, &next->placement));
        struct placement fresh = placement_part(next->placement, placement_left(&next->placement, old));

        slab_map_release(&space->slabs, &left);
        slab_map_hold(&space->slabs, &fresh);
    }
    if (moves || changes_use) {
        space->placement_changes++;
        note_placement(space, next);
    }
    space_begin_change(space, chunk);
    if (!chunk_is_lock(chunk))
        follow_staleness(space, chunk, next);
    chunk->record = *next;
    if (changes_use) {
        free(chunk->file_data);
        chunk->file_data = next->use == CHUNK_METADATA ? copy_bitmap(space, chunk->references.used) : NULL;
        chunk_recount(chunk);
    }
    space_end_change(space, chunk);
    return 0;
}

int chunk_table_apply(struct space *space, const struct chunk_record *record)
{
    struct chunk *chunk;

    if (!space_record_valid(space, record))
        return -EBADMSG;
    int error = space_find(space, record->placement.chunk, &chunk);

    if (error)
        return error == -ENOENT ? add_row(space, record) : -EBADMSG;
    return record->use == CHUNK_GONE ? remove_row(space, chunk) : change_row(space, chunk, record);
}

int chunk_table_apply_coding(struct space *space, uint32_t number, const struct coding *coding)
{
    struct chunk *chunk;

    if (!space->converted || space_find(space, number, &chunk) ||
        !(coding ? space_coding_valid(space, chunk, coding) : chunk->coding != NULL))
        return -EBADMSG;
    space_begin_change(space, chunk);
    free(chunk->coding);
    chunk->coding = coding ? memory_copy(coding, sizeof *coding) : NULL;
    space_end_change(space, chunk);
    space->placement_changes++;
    note_placement(space, &chunk->record);
    return 0;
}
