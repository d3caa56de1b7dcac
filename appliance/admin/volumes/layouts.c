#include "appliance/admin/volumes/layouts.h"

#include <string.h>

#include "appliance/admin/volumes/disks.h"
#include "appliance/admin/volumes/handlers.h"
#include "store/capacity.h"
#include "volume/format.h"

/* Narrower groups hold no more than a mirror. Wider ones gain little, and are slower to rebuild and to read
 * around. */
enum { PROPOSED_PARITY = 2, PROPOSED_DATA_MIN = 3, PROPOSED_DATA_MAX = 8 };

static void add_row(json_t *rows, const json_t *disks, json_t *name, unsigned copies, unsigned data_columns)
{
    unsigned count = (unsigned)MIN(json_array_size(disks), DISK_MAX);
    struct planned_layout layout = {copies, data_columns};
    struct planned_disk planned[DISK_MAX];

    for (unsigned i = 0; i < count; i++)
        planned[i] = (struct planned_disk){(uint64_t)row_number(json_array_get(disks, i), "bytes"),
                                           row_text(json_array_get(disks, i), "domain")};
    if (capacity_allows(count, layout, NULL, 0))
        json_array_append_new(rows, json_pack("{s:O, s:i, s:i, s:I, s:i, s:b}", "layout", name, "copies",
                                              copies, "data_columns", data_columns, "bytes_usable",
                                              (json_int_t)capacity_bytes(planned, count, layout), "survives",
                                              copies - 1, "proposed", false));
    json_decref(name);
}

/* How many members a group can have, if no failure domain is to hold more than its parity. */
static unsigned widest_group(const json_t *disks)
{
    json_t *counts = json_object();
    unsigned members = 0;

    rows_for_each (disk, disks) {
        const char *domain = row_text(disk, "domain");
        int64_t count = *domain ? row_number(counts, domain) : 0;

        members += count < PROPOSED_PARITY ? 1 : 0;
        json_object_set_new(counts, domain, json_integer(count + 1));
    }
    json_decref(counts);
    return members;
}

/* Parity, if that holds more than the mirror and survives a whole domain. */
static json_t *proposal(const json_t *rows, const json_t *disks)
{
    unsigned members = widest_group(disks);
    json_t *best = rows_find(rows, "layout", "mirror");

    rows_for_each (row, best ? rows : NULL) {
        int64_t data = row_number(row, "data_columns");

        if (row_number(row, "survives") == PROPOSED_PARITY && data >= PROPOSED_DATA_MIN &&
            data <= PROPOSED_DATA_MAX && data + PROPOSED_PARITY <= members &&
            row_number(row, "bytes_usable") > row_number(best, "bytes_usable"))
            best = row;
    }
    return best ? best : json_array_get(rows, 0);
}

json_t *layouts_for(struct call *call, const json_t *disks)
{
    json_t *rows = config_keep(call->config, json_array());

    add_row(rows, disks, json_string("stripe"), 1, 0);
    add_row(rows, disks, json_string("concatenated"), 1, 0);
    for (unsigned copies = 2; copies <= MIRROR_COPIES_MAX; copies++)
        add_row(rows, disks, json_string("mirror"), copies, 0);
    for (unsigned parity = 1; parity <= GROUP_PARITY_MAX; parity++) {
        for (unsigned data = 2; data <= GROUP_DATA_MAX; data++)
            add_row(rows, disks, json_sprintf("%u+%u", data, parity), parity + 1, data);
    }
    json_object_set_new(proposal(rows, disks), "proposed", json_true());
    return rows;
}

json_t *layouts_measure_disks(struct call *call)
{
    json_t *disks = config_keep(call->config, json_array());

    rows_for_each (path, json_object_get(call->arguments, "disks")) {
        json_t *disk = disks_probe(json_string_value(path));

        json_object_set(disk, "domain",
                        json_array_get(json_object_get(call->arguments, "domains"), path_index));
        json_array_append_new(disks, disk);
    }
    return disks;
}

static const json_t *refuse_layout(struct call *call, const json_t *disks, struct planned_layout layout)
{
    char reason[REASON_MAX];

    if (layout.data_columns &&
        !capacity_allows((unsigned)json_array_size(disks), layout, reason, sizeof reason))
        refusal_fill_as(REFUSAL_INVALID, &call->refusal, "layout", "%s", reason);
    else
        refusal_fill_as(REFUSAL_INVALID, &call->refusal,
                        operation_parameter(call->operation, "disks") ? "disks" : "layout",
                        "this layout needs at least %u disks", layout.copies);
    return NULL;
}

const json_t *layouts_choose(struct call *call, const json_t *disks)
{
    const char *usual = json_array_size(disks) == 1 && !call_has(call, "copies") ? "stripe" : "mirror";
    const char *name = call_has(call, "layout") ? call_text(call, "layout") : usual;
    const json_t *rows = layouts_for(call, disks);
    struct planned_layout layout = {.copies = 1};
    unsigned parity = 0;

    if (call_has(call, "copies") && strcmp(name, "auto") == 0)
        name = "mirror";
    if (call_has(call, "copies") && strcmp(name, "mirror") != 0) {
        refusal_fill_as(REFUSAL_INVALID, &call->refusal, "copies",
                        "only a mirror keeps more than one copy; leave out --copies");
        return NULL;
    }
    if (strcmp(name, "mirror") == 0)
        layout.copies = call_has(call, "copies") ? (unsigned)row_number(call->arguments, "copies") : 2;
    if (parity_parse(name, &layout.data_columns, &parity))
        layout.copies = parity + 1;
    rows_for_each (row, rows) {
        bool is_named = layout.data_columns ? row_number(row, "data_columns") == layout.data_columns
                                            : row_is(row, "layout", name);

        if (strcmp(name, "auto") == 0 ? row_flag(row, "proposed")
                                      : is_named && row_number(row, "copies") == layout.copies)
            return row;
    }
    return refuse_layout(call, disks, layout);
}

static json_t *free_disks(struct call *call)
{
    json_t *disks = config_keep(call->config, json_array());

    rows_for_each (disk, disks_list(call)) {
        if (!*row_text(disk, "volume") && !*row_text(disk, "holds") && !*row_text(disk, "problem"))
            json_array_append(disks, disk);
    }
    return disks;
}

bool handle_volume_layouts(struct call *call)
{
    const json_t *disks = NULL;

    if (call_has(call, "volume") && call_has(call, "disks"))
        return call_refuse_as(call, REFUSAL_INVALID, "disks", "name a volume or disks, and not both");
    if (call_has(call, "volume") && !(disks = disks_of_volume(call, "volume")))
        return false;
    rows_for_each (path, json_object_get(call->arguments, "disks"))
        if (!disks_check_new(call, json_string_value(path), "disks"))
            return false;
    if (!disks)
        disks = call_has(call, "disks") ? layouts_measure_disks(call) : free_disks(call);
    return call_answer(call, json_incref(layouts_for(call, disks)));
}
