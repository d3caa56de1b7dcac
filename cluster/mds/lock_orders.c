/* Listing and breaking locks. */
#include "mds/orders.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "mds/inodes.h"
#include "mds/locks.h"
#include "mds/tokens.h"

enum { ID_BYTES = 17 };

/* An owner on a file. It has this id on every server. */
struct holding_id {
    char text[ID_BYTES];
};

struct sighting {
    uint64_t share;
    uint64_t inode;
    json_t *entry;
};

static struct holding_id id_of(uint64_t share, uint64_t inode, uint64_t client, uint64_t owner)
{
    struct holding_id id;

    snprintf(id.text, sizeof id.text, "%016" PRIx64,
             hash_pair(hash_pair(share, inode), hash_pair(client, owner)));
    return id;
}

static struct holding_id owner_id(const struct file_state *state, const struct lock_owner *owner)
{
    return id_of(state->entry.major, state->entry.minor, owner->client, owner->owner);
}

static struct holding_id pin_id(const struct pin *pin)
{
    return id_of(pin->record.share, pin->key.object, pin->record.client, pin->key.offset);
}

static json_t *describe(struct holding_id id, const struct lock_owner *owner, const char *kind,
                        struct range range)
{
    return json_pack("{s:s, s:i, s:o, s:s, s:o, s:o, s:i, s:i}", "id", id.text, "head", owner->head.number,
                     "label", json_text(owner->label), "kind", kind, "offset", json_count(range.start),
                     "length", json_count(range.end == RANGE_END ? 0 : range.end - range.start), "access",
                     owner->access, "deny", owner->deny);
}

static void sight_owner(const struct file_state *state, const struct lock_owner *owner,
                        struct sighting **sightings, size_t *count)
{
    struct sighting sighting = {state->entry.major, state->entry.minor, NULL};
    struct holding_id id = owner_id(state, owner);

    if (owner->access || owner->deny) {
        sighting.entry = describe(id, owner, "open", RANGE_ALL);
        APPEND(*sightings, *count) = sighting;
    }
    for (size_t i = 0; i < owner->shared.count + owner->exclusive.count; i++) {
        sighting.entry = i < owner->shared.count ? describe(id, owner, "shared", owner->shared.items[i])
                                                 : describe(id, owner, "exclusive",
                                                            owner->exclusive.items[i - owner->shared.count]);
        APPEND(*sightings, *count) = sighting;
    }
}

/* Finding a path may wait, and the table of files changes meanwhile. So the locks are noted first. */
int order_lock_list(struct order *order)
{
    struct sighting *sightings = NULL;
    struct pin pin = {0};
    size_t count = 0;
    bool room = order_list(order, "locks", NULL);
    int error;

    table_for_each (struct file_state, state, &order->mds->files) {
        table_for_each (struct lock_owner, owner, &state->locks.owners)
            sight_owner(state, owner, &sightings, &count);
    }
    for (; (error = pin_next(order->mds->store, &pin)) == 0; pin.key.offset++) {
        if (pin_lost(order->mds, &pin))
            APPEND(sightings, count) = (struct sighting){
                pin.record.share, pin.key.object,
                describe(pin_id(&pin), &(struct lock_owner){.deny = pin.record.deny}, "pin", RANGE_ALL)};
    }
    for (size_t i = 0; i < count; i++) {
        if (room)
            room =
                order_list(order, "locks",
                           order_locate(order, sightings[i].entry, sightings[i].share, sightings[i].inode));
        else
            json_decref(sightings[i].entry);
    }
    free(sightings);
    return error == -ENOENT ? 0 : error;
}

/* Its head must hear of it, or it would report the lock to the next server. */
static int break_owner(struct order *order, struct file_state *state, struct lock_owner *owner)
{
    struct mds *mds = order->mds;
    struct session *session = &mds->sessions[owner->head.number];
    wire_held_lock held = {{mds->setup.volume->id, state->entry.major, state->entry.minor, 0},
                           lock_owner_describe(owner)};
    struct pin pin = {.key = {held.file.inode, KIND_PIN, owner->address ^ held.file.share}};

    if (!session->channel)
        return order_refuse(order, -EHOSTDOWN,
                            "the lock's head is not connected; the lock goes if that head is lost");
    session_post(session, &(wire_downward){.kind = DOWN_LOCK_BROKEN, .as.broken = held});
    lock_set_remove(&state->locks, owner);
    file_state_tidy(mds, state);
    reaper_call(mds);
    if (store_read(mds->store, TREE_CATALOG, pin.key, &pin.record, sizeof pin.record) ||
        pin.record.client != held.lock.client)
        return 0;
    return pin_settle(mds, &pin);
}

int order_lock_break(struct order *order)
{
    struct pin pin = {0};
    const char *id;
    int error = order_unpack(order, "{s:s}", "id", &id);

    if (error)
        return error;
    table_for_each (struct file_state, state, &order->mds->files) {
        table_for_each (struct lock_owner, owner, &state->locks.owners) {
            if (strcmp(owner_id(state, owner).text, id) == 0)
                return break_owner(order, state, owner);
        }
    }
    for (; (error = pin_next(order->mds->store, &pin)) == 0; pin.key.offset++) {
        if (strcmp(pin_id(&pin).text, id) == 0)
            return pin_settle(order->mds, &pin);
    }
    return error == -ENOENT ? order_refuse(order, error, "there is no lock %s; it may have been released", id)
                            : error;
}
