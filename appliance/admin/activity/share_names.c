#include "appliance/admin/activity/share_names.h"

#include <stdio.h>

#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"

struct id_text {
    char text[sizeof "0123456789abcdef 0123456789abcdef"];
};

static struct {
    json_t *by_id;
    int64_t generation; /* of which it has every share */
} known;

static struct id_text id_of(uint64_t filesystem, uint64_t share)
{
    struct id_text id;

    snprintf(id.text, sizeof id.text, "%lx %lx", filesystem, share);
    return id;
}

bool share_names_reachable(const char *filesystem)
{
    const json_t *status = rows_find(json_object_get(daemon_status(), "filesystems"), "name", filesystem);

    return row_flag(status, "serving") && !row_flag(status, "waiting_for_disks");
}

static bool learn_share(struct lernas *session, json_t *share, json_t *learned)
{
    struct lernas_handle root;

    if (!share_names_reachable(row_text(share, "filesystem")))
        return false;
    manager_unlock();

    int error = lernas_root(session, row_text(share, "filesystem"), row_text(share, "name"), &root);

    manager_lock();
    if (!error)
        json_object_set_new(learned, id_of(root.filesystem, root.share).text,
                            json_pack("{s:s, s:I, s:s, s:I}", "name", row_text(share, "name"), "id",
                                      root.share, "filesystem", row_text(share, "filesystem"),
                                      "filesystem_id", root.filesystem));
    return !error;
}

/* While a filesystem is away, its shares keep the names that they had. */
static void keep_unreachable(json_t *learned)
{
    const char *id;
    json_t *share;

    json_object_foreach (known.by_id, id, share)
        if (!json_object_get(learned, id) && !share_names_reachable(row_text(share, "filesystem")))
            json_object_set(learned, id, share);
}

void share_names_learn(struct lernas *session)
{
    int64_t generation = replica_generation();

    if (known.generation == generation)
        return;

    json_t *shares = json_incref(replica_table("shares"));
    json_t *learned = json_object();
    bool whole = true;

    rows_for_each (share, shares)
        if (!row_flag(share, "deleting"))
            whole &= learn_share(session, share, learned);
    json_decref(shares);
    keep_unreachable(learned);
    value_replace(&known.by_id, learned);
    known.generation = whole ? generation : 0;
}

json_t *share_names_find(const struct activity_key *key)
{
    return json_object_get(known.by_id, id_of(key->filesystem, LERNAS_SHARE_OF(key)).text);
}

json_t *share_names_named(const char *name)
{
    const char *id;
    json_t *share;

    json_object_foreach (known.by_id, id, share)
        if (row_is(share, "name", name))
            return share;
    return NULL;
}
