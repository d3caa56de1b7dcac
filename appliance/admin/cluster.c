/* Founding a cluster, and what becomes of its heads. */
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/config/history.h"
#include "appliance/config/rules.h"
#include "appliance/services/addresses.h"
#include "appliance/services/daemon.h"
#include "appliance/services/network.h"
#include "appliance/services/quorum.h"
#include "appliance/services/replica.h"
#include "appliance/services/reports.h"
#include "appliance/services/services.h"
#include "appliance/services/turn.h"

#define ENTRY_WAIT (60 * SECOND)
#define DRAIN_WAIT (60 * SECOND)
#define ASK_PERIOD (50 * MILLISECOND)

static const char SET_OPTIONS[] =
    "UPDATE cluster SET cache_size = coalesce(:cache_size, cache_size),"
    "  disk_patterns = coalesce(:disk_patterns, disk_patterns),"
    "  share_mode = coalesce(:share_mode, share_mode), patience = coalesce(:patience, patience),"
    "  share_networks = coalesce(:share_networks, share_networks),"
    "  discovery = coalesce(:discovery, discovery), smb1 = coalesce(:smb1, smb1),"
    "  share_root_squash = coalesce(:share_root_squash, share_root_squash)";

/* A head that has been removed is blank only once it has stopped its services. */
static void await_leaving(struct call *call)
{
    uint64_t deadline = turn_now() + ENTRY_WAIT;

    while (replica_self().number && !replica_head(replica_self()) && turn_await(deadline))
        call_refresh(call);
}

bool cluster_check_blank(struct call *call)
{
    await_leaving(call);

    const char *address = call_text(call, "address");
    json_t *head = config_keep(call->config,
                               json_pack("{s:s, s:s}", "name", call_text(call, "head"), "address", address));

    if (replica_self().number)
        return call_refuse(call, NULL, "this head is in cluster \"%s\" already",
                           row_text(replica_table("cluster"), "name"));
    if (!rules_check_row(NULL, "heads", head, &call->refusal))
        return call_refuse(call, strcmp(call->refusal.field, "name") == 0 ? "head" : "address", "%s",
                           call->refusal.reason);
    return network_locate(address).present ||
           call_refuse(call, "address", "none of this head's interfaces has the address %s", address);
}

bool cluster_await_entry(struct call *call)
{
    uint64_t deadline = turn_now() + ENTRY_WAIT;

    while (!quorum_held() || !row_flag(replica_head(replica_self()), "joined"))
        if (!turn_await(deadline) || (quorum_members() && members_refusal(quorum_members())))
            return call_refuse(call, NULL, "this head is set up, but has not come in: %s", quorum_obstacle());
    return call_say(call, "%s is in cluster \"%s\"", call_text(call, "head"),
                    row_text(replica_table("cluster"), "name"));
}

bool handle_cluster_create(struct call *call)
{
    uint8_t key[CLUSTER_KEY_SIZE];
    size_t size;

    if (!cluster_check_blank(call) || !call_run(call, SET_OPTIONS) ||
        !call_run(call, "UPDATE cluster SET name = :name;"
                        "INSERT INTO heads (id, name, address) VALUES (1, :head, :address)") ||
        !rules_check(config_keep(call->config, config_settings(call->config)), NULL, &call->refusal) ||
        !history_record(call->config, call->who, call->operation->name, &call->refusal))
        return false;
    randombytes_buf(key, sizeof key);

    void *image = config_image(call->config, &size);
    bool enrolled = replica_enrol((struct head_id){1}, key, image, size, &call->refusal);

    free(image);
    return enrolled && cluster_await_entry(call);
}

static bool set_options(struct call *call)
{
    return call_run(call, SET_OPTIONS);
}

bool handle_cluster_set(struct call *call)
{
    if (json_object_size(call->arguments))
        return call_change(call, set_options) && call_say(call, "the cluster's settings are changed");
    return call_answer(
        call, json_incref(config_row(call->config,
                                     "SELECT name, cache_size, disk_patterns, share_mode, smb1,"
                                     "  share_networks, share_root_squash, discovery, patience FROM cluster",
                                     NULL)));
}

bool handle_cluster_leave(struct call *call)
{
    uint64_t deadline = turn_now() + DRAIN_WAIT;

    if (quorum_held())
        return call_refuse(call, NULL, "this head is a working member; use \"lernas head remove\"");
    if (replica_self().number && !row_flag(call->arguments, "yes"))
        return call_refuse(call, "yes",
                           "this head would lose its key and its copy of the configuration; add --yes");
    services_leave_cluster();
    while (replica_self().number)
        if (!turn_await(deadline))
            return call_refuse(call, NULL, "this head's services have not stopped yet");
    return call_say(call, "this head is in no cluster");
}

static bool another_can_serve(const struct call *call, const json_t *leaver)
{
    rows_for_each (head, call_table(call, "heads"))
        if (head != leaver && !row_flag(head, "drained") && quorum_has(head_of(head)))
            return true;
    return false;
}

static bool mark_drained(struct call *call)
{
    const json_t *head = call_find(call, "heads", "head", "name");

    if (head && !another_can_serve(call, head))
        return call_refuse(call, "name", "no other head could take over from %s; start or resume one first",
                           row_text(head, "name"));
    return head && call_run(call, "UPDATE heads SET drained = TRUE WHERE name = :name");
}

/* An address or a filesystem that has yet to settle on another head, or NULL. */
static const char *work_left(const json_t *head)
{
    rows_for_each (row, replica_table("addresses")) {
        struct head_id server = address_server(row_text(row, "address"));

        if (daemon_ready() && (!server.number || head_id_equal(server, head_of(head))))
            return row_text(row, "address");
    }
    rows_for_each (row, json_object_get(daemon_status(), "filesystems"))
        if (row_is(row, "metadata_server", row_text(head, "name")) ||
            (!row_flag(row, "serving") && row_is(row, "problem", "")))
            return row_text(row, "name");
    return NULL;
}

bool handle_head_drain(struct call *call)
{
    const char *name = call_text(call, "name");
    uint64_t deadline = turn_now() + DRAIN_WAIT;
    uint64_t ask_at = 0;

    if (!call_change(call, mark_drained))
        return false;
    do {
        if (turn_due(&ask_at, ASK_PERIOD))
            daemon_refresh();

        const char *left = work_left(rows_find(call_table(call, "heads"), "name", name));

        if (!left)
            return call_say(call, "%s is drained", name);
        refusal_fill(&call->refusal, NULL, "%s is marked as drained, but no other head has taken over %s",
                     name, left);
    } while (turn_await(deadline));
    return false;
}

static bool mark_resumed(struct call *call)
{
    return call_find(call, "heads", "head", "name") &&
           call_run(call, "UPDATE heads SET drained = FALSE WHERE name = :name");
}

static bool has_its_addresses(const json_t *head)
{
    rows_for_each (row, replica_table("addresses"))
        if (row_is(row, "home", row_text(head, "name")) &&
            !head_id_equal(address_server(row_text(row, "address")), head_of(head)))
            return false;
    return true;
}

bool handle_head_resume(struct call *call)
{
    const char *name = call_text(call, "name");
    bool was_drained = row_flag(rows_find(call_table(call, "heads"), "name", name), "drained");
    uint64_t deadline = turn_now() + DRAIN_WAIT;

    if (!call_change(call, mark_resumed))
        return false;

    const json_t *head = rows_find(call_table(call, "heads"), "name", name);

    while (was_drained && row_flag(reports_of(head_of(head)), "ready") && !has_its_addresses(head))
        if (!turn_await(deadline))
            return call_refuse(call, NULL, "%s is resumed, but its addresses have not come home", name);
    return call_say(call, "%s is resumed", name);
}

static bool remove_head(struct call *call)
{
    const json_t *head = call_find(call, "heads", "head", "name");
    const char *name = call_text(call, "name");

    if (!head)
        return false;
    if (head_id_equal(head_of(head), replica_self()))
        return call_refuse(call, "name", "%s cannot remove itself; run this on another head", name);
    if (quorum_has(head_of(head)) && !row_flag(head, "drained"))
        return call_refuse(call, "name", "%s is serving; run \"lernas head drain %s\" first", name, name);
    return call_run(
        call, "DELETE FROM heads WHERE name = :name;"
              "UPDATE addresses SET home = '' WHERE home = :name;"
              "UPDATE filesystems SET preferred_heads ="
              "  (SELECT json_group_array(value) FROM json_each(preferred_heads) WHERE value != :name)");
}

bool handle_head_remove(struct call *call)
{
    struct head_id head = head_of(rows_find(call_table(call, "heads"), "name", call_text(call, "name")));
    uint64_t deadline = turn_now() + DRAIN_WAIT;

    if (!call_change(call, remove_head))
        return false;
    while (quorum_has(head) && turn_await(deadline))
        continue;
    return call_say(call, "%s is removed", call_text(call, "name"));
}
