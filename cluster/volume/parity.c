#include "volume/parity.h"

#include <isa-l/erasure_code.h>
#include <string.h>

enum { TABLE_BYTES = 32 }; /* that ISA-L makes of each coefficient */

unsigned group_find(const struct parity_group *group, uint32_t chunk)
{
    for (unsigned i = 0; i < group_size(group); i++) {
        if (group->members[i].chunk == chunk)
            return i;
    }
    return MEMBERS_MAX;
}

struct placement group_placement(const struct parity_group *group, unsigned member)
{
    struct placement placement = {.chunk = group->members[member].chunk, .copies = 1};

    memcpy(placement.slabs[0], group->members[member].slabs, sizeof placement.slabs[0]);
    return placement;
}

bool group_valid(const struct disk_table *table, const struct parity_group *group)
{
    if (!group->data_count || group->data_count > GROUP_DATA_MAX || !group->parity_count ||
        group->parity_count > GROUP_PARITY_MAX)
        return false;
    for (unsigned i = 0; i < group_size(group); i++) {
        struct placement placement = group_placement(group, i);

        if (!placement_valid(table, &placement, false) || group_find(group, placement.chunk) != i)
            return false;
    }
    return true;
}

bool group_on_disk(const struct parity_group *group, unsigned disk)
{
    for (unsigned i = 0; i < group_size(group) * COLUMNS; i++) {
        if (slab_disk(group->members[i / COLUMNS].slabs[i % COLUMNS]) == disk)
            return true;
    }
    return false;
}

uint32_t group_usable(const struct disk_table *table, const struct parity_group *group, unsigned column)
{
    uint32_t usable = 0;

    for (unsigned i = 0; i < group_size(group); i++) {
        if (disk_table_current(table, slab_disk(group->members[i].slabs[column])))
            usable |= 1U << i;
    }
    return usable;
}

unsigned group_fewest(const struct disk_table *table, const struct parity_group *group)
{
    unsigned fewest = MEMBERS_MAX;

    for (unsigned column = 0; column < COLUMNS; column++)
        fewest = MIN(fewest, bits_count(group_usable(table, group, column)));
    return fewest;
}

unsigned group_data_wanted(const struct disk_table *table)
{
    if (!disk_table_parity(table))
        return 0;
    unsigned disks = disk_table_count_disks(table, true);

    return disks < disk_table_parity(table) + 2 ? 0 : MIN(table->width, disks - disk_table_parity(table));
}

bool group_misshapen(const struct disk_table *table, const struct parity_group *group)
{
    return group->parity_count != disk_table_parity(table) || group->data_count > table->width ||
           (group->data_count < table->width && group_data_wanted(table) == table->width);
}

/* The sources are the data times their rows of the matrix. So a member is its own row, times the inverse of
 * those, times the sources. */
static void find_coefficients(const struct parity_group *group, uint32_t sources, uint32_t wanted,
                              uint8_t *coefficients)
{
    size_t width = group->data_count;
    uint8_t matrix[MEMBERS_MAX * GROUP_DATA_MAX];
    uint8_t chosen[GROUP_DATA_MAX * GROUP_DATA_MAX];
    uint8_t inverse[GROUP_DATA_MAX * GROUP_DATA_MAX];
    size_t rows = 0;

    gf_gen_cauchy1_matrix(matrix, (int)group_size(group), (int)width);
    bits_for_each (member, sources)
        memcpy(chosen + width * rows++, matrix + width * member, width);
    int singular = gf_invert_matrix(chosen, inverse, (int)width);

    assert(!singular);
    bits_for_each (member, wanted) {
        for (size_t column = 0; column < width; column++, coefficients++) {
            *coefficients = 0;
            for (size_t i = 0; i < width; i++)
                *coefficients ^= gf_mul(matrix[width * member + i], inverse[width * i + column]);
        }
    }
}

void parity_derive(const struct parity_group *group, uint32_t sources, uint32_t wanted,
                   uint8_t *const buffers[MEMBERS_MAX], size_t size)
{
    uint8_t coefficients[GROUP_PARITY_MAX * GROUP_DATA_MAX];
    uint8_t tables[sizeof coefficients * TABLE_BYTES];
    uint8_t *inputs[GROUP_DATA_MAX];
    uint8_t *outputs[GROUP_PARITY_MAX];
    int input_count = 0;
    int output_count = 0;

    assert(bits_count(sources) == group->data_count && wanted && !(sources & wanted));
    assert(!((sources | wanted) & ~group_everybody(group)));
    bits_for_each (member, sources)
        inputs[input_count++] = buffers[member];
    bits_for_each (member, wanted)
        outputs[output_count++] = buffers[member];
    find_coefficients(group, sources, wanted, coefficients);
    ec_init_tables(input_count, output_count, coefficients, tables);
    ec_encode_data((int)size, input_count, output_count, tables, inputs, outputs);
}
