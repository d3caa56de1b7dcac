#include "mds/work.h"

#include "base/memory.h"
#include "common/placement.h"
#include "mds/admin/table.h"
#include "mds/check/inspection.h"
#include "mds/maintenance/copier.h"
#include "mds/maintenance/extent_copies.h"
#include "mds/maintenance/recoder.h"
#include "mds/mds.h"
#include "store/view.h"

static int warm(const struct workplace *place, const wire_nodes *nodes)
{
    struct node_site *sites = memory_new(COUNT(nodes, items) * sizeof *sites);
    size_t count = 0;

    for (unsigned i = 0; i < COUNT(nodes, items); i++) {
        const wire_node *node = &ITEMS(nodes, items)[i];
        struct node_site site = {{{node->placement.chunk, node->block}, node->checksum, node->commit},
                                 placement_from_wire(&node->placement)};

        if (placement_valid(&place->volume->disk_table, &site.placement, false) &&
            node->block <= place->volume->geometry.chunk_blocks - NODE_BLOCKS)
            sites[count++] = site;
    }
    if (place->warm && !place->pace->stopped)
        node_cache_warm(place->warm, sites, count, nodes->server_bytes, &place->pace->stopped);
    free(sites);
    return 0;
}

static int read_view(const struct workplace *place, const wire_work *work, wire_outcome *outcome)
{
    const wire_reading *reading = &work->as.reading;
    const struct root *root = (const void *)ITEMS(reading, root);
    struct store *view = place->view;
    struct mds *reader;
    int error = view || root_valid(place->volume, root, COUNT(reading, root)) ? 0 : -EINVAL;

    if (error || (!view && (error = view_open(place->volume, root, place->locator, &view))) ||
        (error = mds_open_view(place->volume, view, &reader)))
        return error;
    reader->setup.totals = place->totals;
    if (work->kind == WORK_CHECK)
        error = inspect_filesystem(reader, place->pace, outcome);
    else
        error = admin_read_in_view(reader, reading->request, place->pace, &outcome->text);
    mds_close_view(reader);
    return error;
}

void work_perform(const struct workplace *place, const wire_work *work, wire_outcome *outcome)
{
    switch (work->kind) {
    case WORK_COPY:
        outcome->error = copier_run(place->volume, place->disk_table, &work->as.copying);
        break;
    case WORK_RECODE:
        outcome->error = recoder_run(place->volume, place->disk_table, &work->as.recoding, outcome);
        break;
    case WORK_EXAMINE:
        outcome->error = samples_examine(place->volume, &work->as.samples, outcome);
        break;
    case WORK_WARM:
        outcome->error = warm(place, &work->as.nodes);
        break;
    case WORK_CHECK:
    case WORK_READ:
        outcome->error = read_view(place, work, outcome);
        break;
    }
    if (place->pace->stopped)
        outcome->error = -ECANCELED;
    if (!outcome->text)
        outcome->text = memory_new(1);
}
