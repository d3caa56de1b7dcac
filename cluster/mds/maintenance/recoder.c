#include "mds/maintenance/recoder.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "common/placement.h"
#include "volume/parity.h"
#include "volume/slab_read.h"

/* One row is read while another is written. */
enum { LANES = 2 };

struct recoding {
    struct volume *volume;
    uint64_t generation;
    const wire_recoding *order;
    const wire_member *members;
    struct parity_group group; /* as it was; of one that is being formed, only the counts */
    struct placement from[MEMBERS_MAX];
    struct placement to[MEMBERS_MAX];
    size_t unit_bytes;

    unsigned next_unit;
    int error;
    uint32_t distrusted; /* a chunk */
    uint64_t repaired;
    uint64_t doubtful;
    uint32_t checksums[MEMBERS_MAX][STRIPE_UNITS];
};

/* The same stripe unit of every member. */
struct row {
    struct recoding *recoding;
    unsigned unit;
    unsigned column;
    struct range in_slab;
    struct slab_read reads[MEMBERS_MAX];
    struct slab_read others[MEMBERS_MAX]; /* further copies; or what was derived */
    struct transfer writes;
    uint32_t read;
    uint32_t whole; /* read without an error */
    uint32_t verified;
};

/* Under another disk table a slab's name may mean another disk. So this is asked before each I/O. */
static bool goes_on(struct recoding *recoding)
{
    if (recoding->generation != disk_table_generation(&recoding->volume->disk_table))
        recoding->error = -EAGAIN;
    return !recoding->error;
}

static void give_up(struct recoding *recoding, uint32_t distrusted)
{
    if (goes_on(recoding)) {
        recoding->error = -EIO;
        recoding->distrusted = distrusted;
    }
}

static uint32_t checksum_of(const struct row *row, const uint8_t *unit)
{
    return (uint32_t)checksum(unit, row->recoding->unit_bytes);
}

/* Counts a member's copies from the one that stays, if any does. */
static uint32_t slab_of_copy(const struct row *row, unsigned member, unsigned copy)
{
    const struct placement *from = &row->recoding->from[member];
    unsigned first = 0;

    for (unsigned i = 0; i < from->copies; i++) {
        if (from->slabs[i][row->column] == row->recoding->to[member].slabs[0][row->column])
            first = i;
    }
    return from->slabs[(first + copy) % MAX(from->copies, 1U)][row->column];
}

/* Returns those that have come whole. */
static uint32_t read_copies(struct row *row, struct slab_read *reads, uint32_t members, unsigned copy)
{
    struct recoding *recoding = row->recoding;
    uint32_t whole = 0;

    bits_for_each (member, members)
        slab_read_buffer(&reads[member], row->in_slab);
    if (!goes_on(recoding))
        return 0;
    bits_for_each (member, members)
        slab_read_start(&reads[member], recoding->volume, slab_of_copy(row, member, copy), row->in_slab);
    bits_for_each (member, members) {
        if (!slab_read_wait(&reads[member]) || (goes_on(recoding) && !slab_read_salvage(&reads[member])))
            whole |= 1U << member;
    }
    return whole;
}

/* `blocks` are counted in the unit. */
static void start_write(struct row *row, uint32_t slab, uint8_t *unit, struct range blocks)
{
    if (goes_on(row->recoding))
        volume_slab_io(row->recoding->volume, &row->writes, DISK_WRITE, slab,
                       (uint32_t)(row->in_slab.start + blocks.start), unit + blocks.start * BLOCK_BYTES,
                       (uint32_t)(blocks.end - blocks.start));
}

static uint32_t fresh_slabs(const struct row *row, unsigned member)
{
    return row->recoding->members[member].fresh & slabs_of_column(row->column);
}

static void write_fresh(struct row *row, unsigned member, uint8_t *unit)
{
    bits_for_each (bit, fresh_slabs(row, member))
        start_write(row, row->recoding->to[member].slabs[bit / COLUMNS][row->column], unit,
                    (struct range){0, row->in_slab.end - row->in_slab.start});
}

/* `derived` has the buffers of `wanted`. */
static void derive(struct row *row, uint32_t sources, uint32_t wanted, struct slab_read *derived)
{
    uint8_t *buffers[MEMBERS_MAX] = {0};

    bits_for_each (member, sources)
        buffers[member] = row->reads[member].data;
    bits_for_each (member, wanted)
        buffers[member] = slab_read_buffer(&derived[member], row->in_slab);
    parity_derive(&row->recoding->group, sources, wanted, buffers, row->recoding->unit_bytes);
}

/* ---- Forming a group ---- */

/* The first run of the unit's free blocks from `from` on, counted in the unit. It is empty at the end. */
static struct range next_hole(const struct row *row, unsigned member, uint64_t from)
{
    const uint8_t *used = (const uint8_t *)ITEMS(&row->recoding->members[member], used);
    uint32_t size = unit_blocks(&row->recoding->volume->geometry);
    uint32_t first = row->unit * size;
    uint32_t start = bitmap_next_clear(used, first + (uint32_t)from, first + size);

    return (struct range){start - first, bitmap_find(used, start, first + size, true) - first};
}

static void clear_holes(const struct row *row, unsigned member, uint8_t *unit)
{
    for (struct range hole = {0}; !range_empty(hole = next_hole(row, member, hole.end));)
        memset(unit + hole.start * BLOCK_BYTES, 0, (hole.end - hole.start) * BLOCK_BYTES);
}

static bool has_digest(const struct row *row, unsigned member, const uint8_t *unit)
{
    const wire_member *ordered = &row->recoding->members[member];
    uint32_t size = unit_blocks(&row->recoding->volume->geometry);
    uint32_t digest = 0;

    for (uint32_t block = row->unit * size; block < (row->unit + 1) * size; block++, unit += BLOCK_BYTES) {
        if (bitmap_test((const uint8_t *)ITEMS(ordered, used), block))
            digest += block_digest(block, checksum(unit, BLOCK_BYTES));
    }
    return digest == ordered->checksums[row->unit];
}

/* RECODE1. A block that cannot be read counts as zeros, so a bad sector in a hole is no obstacle. */
static void read_and_compare(struct row *row, uint32_t unproven)
{
    struct recoding *recoding = row->recoding;

    for (unsigned copy = 0; copy < COPIES_MAX; copy++) {
        struct slab_read *reads = copy ? row->others : row->reads;
        uint32_t members = 0;

        bits_for_each (member, unproven)
            members |= copy < recoding->from[member].copies ? 1U << member : 0;
        uint32_t whole = read_copies(row, reads, members, copy);

        bits_for_each (member, members) {
            bool lone = recoding->from[member].copies == 1;

            clear_holes(row, member, reads[member].data);
            if (!copy && whole >> member & 1 && has_digest(row, member, reads[member].data))
                unproven &= ~(1U << member);
            if ((lone && !(whole >> member & 1)) ||
                (copy && memcmp(row->reads[member].data, reads[member].data, recoding->unit_bytes) != 0))
                give_up(recoding, recoding->from[member].chunk);
        }
    }
}

static void form_row(struct row *row)
{
    struct recoding *recoding = row->recoding;
    uint32_t data = (1U << recoding->group.data_count) - 1;
    uint32_t everybody = group_everybody(&recoding->group);

    read_and_compare(row, data);
    if (!goes_on(recoding))
        return;
    derive(row, data, everybody & ~data, row->reads);
    bits_for_each (member, everybody) {
        uint32_t slab = recoding->to[member].slabs[0][row->column];
        uint8_t *unit = row->reads[member].data;

        recoding->checksums[member][row->unit] = checksum_of(row, unit);
        write_fresh(row, member, unit);
        for (struct range hole = {0};
             !fresh_slabs(row, member) && !range_empty(hole = next_hole(row, member, hole.end));)
            start_write(row, slab, unit, hole);
    }
}

/* ---- The other kinds ---- */

static bool matches(const struct row *row, unsigned member, const uint8_t *unit)
{
    return checksum_of(row, unit) == row->recoding->members[member].checksums[row->unit];
}

/* RECODE2. */
static void read_and_verify(struct row *row, uint32_t members)
{
    uint32_t whole = read_copies(row, row->reads, members, 0);

    row->read |= members;
    row->whole |= whole;
    bits_for_each (member, whole)
        row->verified |= matches(row, member, row->reads[member].data) ? 1U << member : 0;
}

static uint32_t members_needed(const struct row *row, uint32_t usable)
{
    const struct recoding *recoding = row->recoding;
    uint32_t needed = recoding->order->kind == RECODE_SCRUB ? usable : 0;

    /* Also one that keeps only its own slab, which is then the last. */
    bits_for_each (member, group_everybody(&recoding->group)) {
        if (fresh_slabs(row, member) ||
            (recoding->order->kind == RECODE_DISSOLVE && recoding->to[member].copies))
            needed |= 1U << member;
    }
    return needed;
}

/* A bad sector in a block of zeros counts as one block. */
static void repair(struct row *row, unsigned member, uint8_t *right)
{
    struct recoding *recoding = row->recoding;
    uint32_t slab = recoding->from[member].slabs[0][row->column];
    uint32_t size = unit_blocks(&recoding->volume->geometry);
    uint64_t differing = 0;

    for (size_t offset = 0; offset < recoding->unit_bytes; offset += BLOCK_BYTES)
        differing += memcmp(right + offset, row->reads[member].data + offset, BLOCK_BYTES) != 0 ? 1 : 0;
    recoding->repaired += MAX(differing, 1);
    if (!(placement_left(&recoding->from[member], &recoding->to[member]) & slab_bit(0, row->column)))
        start_write(row, slab, right, (struct range){0, size});
}

/* RECODE3. Whoever could be read keeps its own bytes. */
static void guess(struct row *row, uint32_t missing)
{
    struct recoding *recoding = row->recoding;
    unsigned data_count = recoding->group.data_count;
    uint32_t sources = row->verified | bits_first(row->read & ~row->verified,
                                                  data_count - MIN(data_count, bits_count(row->verified)));
    uint32_t unread = missing & ~row->read;
    bool loses_nothing = recoding->order->kind == RECODE_MOVE && !(missing & ~row->whole);

    recoding->doubtful++;
    if (recoding->order->kind != RECODE_SCRUB && !recoding->order->tolerant && !loses_nothing)
        give_up(recoding, 0);
    bool derives = unread && bits_count(sources) >= data_count;

    if (derives)
        derive(row, bits_first(sources, data_count), unread, row->others);
    bits_for_each (member, missing) {
        if (row->read >> member & 1)
            write_fresh(row, member, row->reads[member].data);
        else if (derives)
            write_fresh(row, member, row->others[member].data);
    }
}

static void mend_row(struct row *row)
{
    struct recoding *recoding = row->recoding;
    unsigned data_count = recoding->group.data_count;
    uint32_t usable = group_usable(&recoding->volume->disk_table, &recoding->group, row->column);
    uint32_t needed = members_needed(row, usable);

    row->read = row->whole = row->verified = 0;
    read_and_verify(row, needed & usable);
    uint32_t missing = needed & ~row->verified;

    while (missing && bits_count(row->verified) < data_count && usable & ~row->read)
        read_and_verify(row, bits_first(usable & ~row->read, data_count - bits_count(row->verified)));
    bits_for_each (member, needed & ~missing)
        write_fresh(row, member, row->reads[member].data);
    if (missing && bits_count(row->verified) >= data_count) {
        derive(row, bits_first(row->verified, data_count), missing, row->others);
        bits_for_each (member, missing) {
            if (!matches(row, member, row->others[member].data))
                continue;
            write_fresh(row, member, row->others[member].data);
            if (usable >> member & 1)
                repair(row, member, row->others[member].data);
            missing &= ~(1U << member);
        }
    }
    if (missing)
        guess(row, missing);
}

/* ---- The whole group ---- */

static void run_lane(void *argument)
{
    struct recoding *recoding = argument;
    struct row row = {.recoding = recoding};
    uint32_t size = unit_blocks(&recoding->volume->geometry);

    while (recoding->next_unit < STRIPE_UNITS && goes_on(recoding)) {
        row.unit = recoding->next_unit++;
        row.column = volume_column_of(recoding->volume, row.unit * size);
        row.in_slab.start = volume_block_in_slab(recoding->volume, row.unit * size);
        row.in_slab.end = row.in_slab.start + size;
        (recoding->order->kind == RECODE_FORM ? form_row : mend_row)(&row);
        if (transfer_wait(&row.writes))
            recoding->error = -EAGAIN;
    }
    for (unsigned i = 0; i < MEMBERS_MAX; i++) {
        slab_read_fini(&row.reads[i]);
        slab_read_fini(&row.others[i]);
    }
}

static bool take_member(struct recoding *recoding, unsigned index)
{
    const struct volume *volume = recoding->volume;
    const wire_member *member = &recoding->members[index];
    const struct placement *from = &recoding->from[index];
    const struct placement *to = &recoding->to[index];
    bool forms = recoding->order->kind == RECODE_FORM;
    bool is_data = index < recoding->group.data_count;

    recoding->from[index] = placement_from_wire(&member->from);
    recoding->to[index] = placement_from_wire(&member->to);
    memcpy(recoding->group.members[index].slabs, from->slabs[0], sizeof from->slabs[0]);
    if (!placement_valid(&volume->disk_table, from, forms && !is_data) ||
        !placement_valid(&volume->disk_table, to, !forms) || member->fresh >= slab_bit(to->copies, 0))
        return false;
    return !forms || (is_data ? COUNT(member, used) == bitmap_bytes(volume->geometry.chunk_blocks)
                              : member->fresh == slabs_of_copy(0));
}

int recoder_run(struct volume *volume, uint64_t generation, const wire_recoding *order, wire_outcome *outcome)
{
    unsigned count = COUNT(order, members);
    struct recoding recoding = {
        volume,
        generation,
        order,
        ITEMS(order, members),
        {.data_count = (uint16_t)order->data_count, .parity_count = (uint16_t)(count - order->data_count)},
        .unit_bytes = (size_t)unit_blocks(&volume->geometry) * BLOCK_BYTES};
    struct wait_group lanes = {0};

    if (!goes_on(&recoding))
        return recoding.error;
    if (!order->data_count || order->data_count > GROUP_DATA_MAX || count <= order->data_count ||
        count - order->data_count > GROUP_PARITY_MAX)
        return -EINVAL;
    for (unsigned i = 0; i < count; i++) {
        if (!take_member(&recoding, i))
            return -EINVAL;
    }
    for (unsigned i = 0; i < LANES; i++)
        fiber_start(&lanes, run_lane, &recoding);
    wait_group_wait(&lanes);
    if (!goes_on(&recoding)) {
        ADD(outcome, numbers) = recoding.distrusted;
        return recoding.error;
    }
    ADD(outcome, numbers) = recoding.repaired;
    ADD(outcome, numbers) = recoding.doubtful;
    for (unsigned i = 0; order->kind == RECODE_FORM && i < count * STRIPE_UNITS; i++)
        ADD(outcome, numbers) = recoding.checksums[i / STRIPE_UNITS][i % STRIPE_UNITS];
    return 0;
}
