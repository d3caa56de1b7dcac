#include "head/cache/groups.h"

#include <stdlib.h>

#include "base/memory.h"
#include "head/uplink/uplink.h"
#include "volume/parity.h"

enum { KNOWN_MAX = 1024 };

struct known_group {
    struct table_entry entry; /* by chunk */
    uint32_t version;
    struct parity_group group; /* all zeros if it is in none */
};

struct group_cache {
    struct table known; /* oldest first */
};

struct group_cache *group_cache_new(void)
{
    return memory_new(sizeof(struct group_cache));
}

static void keep_at_most(struct table *table, size_t count)
{
    table_for_each (struct known_group, known, table) {
        if (table->entries.count <= count)
            break;
        table_remove(table, &known->entry);
        free(known);
    }
}

void group_cache_drop(struct mount *mount)
{
    keep_at_most(&mount->groups->known, 0);
}

static void take_place(const wire_call *call, const wire_reply *reply, void *context)
{
    struct mount *mount = context;

    if (COUNT(reply, placements) != 1)
        return;
    keep_at_most(&mount->groups->known, KNOWN_MAX - 1);
    struct known_group *known =
        TABLE_GET(&mount->groups->known, struct known_group, call->arguments.as.chunk, 0);

    known->version = ITEMS(reply, placements)->chunk_version;
    known->group = (struct parity_group){0};
    if (COUNT(reply, data))
        memcpy(&known->group, ITEMS(reply, data), MIN(COUNT(reply, data), sizeof known->group));
}

bool group_cache_find(struct mount *mount, const struct placement *placement, struct parity_group *group)
{
    const struct known_group *known =
        TABLE_FIND(&mount->groups->known, struct known_group, placement->chunk, 0);

    if (placement->copies != 1)
        return false;
    if (!known || known->version < placement->version) {
        uplink_call(mount, &(wire_call){.arguments = {CALL_PLACE, .as.chunk = placement->chunk}}, NULL,
                    take_place, mount);
        known = TABLE_FIND(&mount->groups->known, struct known_group, placement->chunk, 0);
    }
    if (!known || !group_valid(&mount->volume->disk_table, &known->group))
        return false;
    *group = known->group;
    return true;
}
