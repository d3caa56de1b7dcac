#include "mds/admin/locks.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "mds/admin/request.h"
#include "mds/core/format.h"
#include "mds/core/locks.h"
#include "mds/core/server.h"
#include "mds/core/tokens.h"

/* An owner on a file, or a lost pin. It has the same id on every server. */
struct lock_holder {
    uint64_t id;
    uint64_t share;
    uint64_t inode;
    const struct lock_owner *owner; /* NULL for a pin */
    uint32_t deny;                  /* of a pin */
};

struct sighting {
    struct list_cursor cursor; /* the holder's id, and the number of the entry in it */
    uint64_t share;
    uint64_t inode;
    json_t *entry;
};

struct id_text {
    char text[sizeof "0123456789abcdef"];
};

static uint64_t id_of(uint64_t share, uint64_t inode, uint64_t client, uint64_t owner)
{
    return hash_pair(hash_pair(share, inode), hash_pair(client, owner));
}

static uint64_t owner_id(const struct file_state *state, const struct lock_owner *owner)
{
    return id_of(state->entry.major, state->entry.minor, owner->client, owner->owner);
}

static uint64_t pin_id(const struct pin *pin)
{
    return id_of(pin->record.share, pin->key.object, pin->record.client, pin->key.offset);
}

static struct id_text spell(uint64_t id)
{
    struct id_text spelled;

    snprintf(spelled.text, sizeof spelled.text, "%016" PRIx64, id);
    return spelled;
}

static json_t *describe(uint64_t id, const struct lock_owner *owner, const char *kind, struct range range)
{
    return json_pack("{s:s, s:i, s:s, s:o, s:s, s:o, s:o, s:i, s:i}", "id", spell(id).text, "head",
                     owner->head.number, "session", spell(owner->client).text, "label",
                     json_text(owner->label), "kind", kind, "offset", json_count(range.start), "length",
                     json_count(range.end == RANGE_END ? 0 : range.end - range.start), "access",
                     owner->access, "deny", owner->deny);
}

/* NULL past the holder's last entry. */
static json_t *describe_entry(const struct lock_holder *holder, uint64_t number)
{
    const struct lock_owner *owner = holder->owner;

    if (!owner)
        return number ? NULL
                      : describe(holder->id, &(struct lock_owner){.deny = holder->deny}, "pin", RANGE_ALL);
    if (owner->access || owner->deny) {
        if (number == 0)
            return describe(holder->id, owner, owner->delegation ? "delegation" : "open", RANGE_ALL);
        number--;
    }
    if (number < owner->shared.count)
        return describe(holder->id, owner, "shared", owner->shared.items[number]);
    number -= owner->shared.count;
    if (number < owner->exclusive.count)
        return describe(holder->id, owner, "exclusive", owner->exclusive.items[number]);
    return NULL;
}

static int compare_holders(const void *first, const void *second)
{
    const struct lock_holder *a = first;
    const struct lock_holder *b = second;

    return ORDER_OF(a->id, b->id);
}

/* Those from `first_id` on, in order. Reading pins may wait, so they come before any pointer to an owner. */
static int find_holders(struct mds *mds, uint64_t first_id, struct lock_holder **holders, size_t *count)
{
    struct pin pin = {0};
    int error;

    for (; (error = pin_next(mds->store, &pin)) == 0; pin.key.offset++) {
        if (pin_lost(mds, &pin) && pin_id(&pin) >= first_id)
            APPEND(*holders, *count) =
                (struct lock_holder){pin_id(&pin), pin.record.share, pin.key.object, NULL, pin.record.deny};
    }
    table_for_each (struct file_state, state, file_states(mds)) {
        table_for_each (struct lock_owner, owner, &state->locks.owners) {
            if (owner_id(state, owner) >= first_id)
                APPEND(*holders, *count) = (struct lock_holder){owner_id(state, owner), state->entry.major,
                                                                state->entry.minor, owner, 0};
        }
    }
    if (*count)
        qsort(*holders, *count, sizeof **holders, compare_holders);
    return error == -ENOENT ? 0 : error;
}

/* One entry more than the page holds, if there are so many. */
static int sight_page(struct admin_request *admin, struct list_cursor first, struct sighting **sightings,
                      size_t *count)
{
    struct lock_holder *holders = NULL;
    size_t holder_count = 0;
    int error = find_holders(admin->mds, first.major, &holders, &holder_count);

    for (size_t i = 0; !error && i < holder_count; i++) {
        const struct lock_holder *holder = &holders[i];
        struct list_cursor at = {holder->id, holder->id == first.major ? first.minor : 0, 0};

        for (json_t *entry; *count <= admin->limit && (entry = describe_entry(holder, at.minor)); at.minor++)
            APPEND(*sightings, *count) = (struct sighting){at, holder->share, holder->inode, entry};
    }
    free(holders);
    return error;
}

/* Finding a path may wait, and the table of files changes meanwhile. So the locks are noted first. */
int admin_lock_list(struct admin_request *admin)
{
    struct sighting *sightings = NULL;
    size_t count = 0;
    struct list_cursor first;
    bool room = true;
    int error = admin_page_begin(admin, "locks", &first);

    if (!error)
        error = sight_page(admin, first, &sightings, &count);
    for (size_t i = 0; i < count; i++) {
        const struct sighting *each = &sightings[i];

        if (room)
            room = admin_page_add(admin, "locks", admin_locate(admin, each->entry, each->share, each->inode),
                                  each->cursor);
        else
            json_decref(each->entry);
    }
    free(sightings);
    return error;
}

static int break_owner(struct admin_request *admin, struct file_state *state, struct lock_owner *owner)
{
    struct mds *mds = admin->mds;
    struct session *session = &mds->sessions[owner->head.number];
    wire_held_lock held = locks_describe(mds, state, owner);
    struct pin pin = {.key = {held.file.inode, KIND_PIN, owner->address ^ held.file.share}};

    if (!session->channel)
        return admin_refuse(admin, -EHOSTDOWN,
                            "the lock's head is not connected; the lock goes if that head is lost");
    locks_break(mds, state, owner);
    file_state_tidy(mds, state);
    if (store_read(mds->store, TREE_CATALOG, pin.key, &pin.record, sizeof pin.record) ||
        pin.record.client != held.lock.client)
        return 0;
    return pin_settle(mds, &pin);
}

int admin_lock_break(struct admin_request *admin)
{
    struct pin pin = {0};
    const char *id;
    int error = admin_unpack(admin, "{s:s}", "id", &id);

    if (error)
        return error;
    table_for_each (struct file_state, state, file_states(admin->mds)) {
        table_for_each (struct lock_owner, owner, &state->locks.owners) {
            if (strcmp(spell(owner_id(state, owner)).text, id) == 0)
                return break_owner(admin, state, owner);
        }
    }
    for (; (error = pin_next(admin->mds->store, &pin)) == 0; pin.key.offset++) {
        if (strcmp(spell(pin_id(&pin)).text, id) == 0)
            return pin_settle(admin->mds, &pin);
    }
    return error == -ENOENT ? admin_refuse(admin, error, "there is no lock %s; it may have been released", id)
                            : error;
}
