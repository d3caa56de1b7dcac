/* What becomes of a cluster's heads. */
#include "appliance/admin/cluster/heads.h"

#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/cluster/handlers.h"
#include "appliance/admin/cluster/vacancies.h"
#include "appliance/services/addresses/addresses.h"
#include "appliance/services/network/network.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define DRAIN_WAIT (60 * SECOND)
#define ASK_PERIOD (50 * MILLISECOND)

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
        return call_refuse_as(call, REFUSAL_CONFLICT, "name",
                              "no other head could take over from %s; start or resume one first",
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
    uint64_t deadline = monotonic_now() + DRAIN_WAIT;
    uint64_t ask_at = 0;

    if (!call_change(call, mark_drained))
        return false;
    do {
        if (timer_due(&ask_at, ASK_PERIOD))
            daemon_refresh();

        const char *left = work_left(rows_find(call_table(call, "heads"), "name", name));

        if (!left)
            return call_say(call, "%s is drained", name);
        call_note_change(call, true);
        refusal_fill_as(REFUSAL_INCOMPLETE, &call->refusal, NULL,
                        "%s is marked as drained, but no other head has taken over %s", name, left);
    } while (event_loop_await(deadline));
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
    uint64_t deadline = monotonic_now() + DRAIN_WAIT;

    if (!call_change(call, mark_resumed))
        return false;

    const json_t *head = rows_find(call_table(call, "heads"), "name", name);

    while (was_drained && row_flag(reports_of(head_of(head)), "ready") && !has_its_addresses(head))
        if (!event_loop_await(deadline))
            return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                                  "%s is resumed, but its addresses have not come home", name);
    return call_say(call, "%s is resumed", name);
}

static bool remove_head(struct call *call)
{
    const json_t *head = call_find(call, "heads", "head", "name");
    const char *name = call_text(call, "name");

    if (!head)
        return false;
    if (head_id_equal(head_of(head), replica_self()))
        return call_refuse_as(call, REFUSAL_INVALID, "name",
                              "%s cannot remove itself; run this on another head", name);
    if (quorum_has(head_of(head)) && !row_flag(head, "drained"))
        return call_refuse_as(call, REFUSAL_CONFLICT, "name",
                              "%s is serving; run \"lernas head drain %s\" first", name, name);
    if (row_flag(call->arguments, "keep-place") && !vacancies_open(call->config, name, &call->refusal))
        return false;
    return call_run(
        call, "DELETE FROM heads WHERE name = :name;"
              "UPDATE addresses SET home = '' WHERE home = :name;"
              "UPDATE filesystems SET preferred_heads ="
              "  (SELECT json_group_array(value) FROM json_each(preferred_heads) WHERE value != :name)");
}

bool handle_head_remove(struct call *call)
{
    struct head_id head = head_of(rows_find(call_table(call, "heads"), "name", call_text(call, "name")));
    uint64_t deadline = monotonic_now() + DRAIN_WAIT;

    if (!call_change(call, remove_head))
        return false;
    while (quorum_has(head) && event_loop_await(deadline))
        continue;
    return call_say(call, "%s is removed", call_text(call, "name"));
}

bool preview_head_drain(struct call *call)
{
    return call_dry_run(call, mark_drained) &&
           clients_preview_cut_off(call, (struct client_filter){.head = call_text(call, "name")},
                                   ", for the moment in which their addresses move");
}

bool preview_head_resume(struct call *call)
{
    return call_dry_run(call, mark_resumed);
}

bool preview_head_remove(struct call *call)
{
    const char *name = call_text(call, "name");
    int64_t homes = 0;

    if (!call_dry_run(call, remove_head))
        return false;
    rows_for_each (address, row_flag(call->arguments, "keep-place") ? NULL : call_table(call, "addresses"))
        if (row_is(address, "home", name))
            homes++;
    preview_add(call, EFFECT_CHANGES, homes, "%ld service address%s, to have no home", homes,
                homes == 1 ? "" : "es");
    return preview_add(call, EFFECT_CUTS_OFF, 1, "%s, which must join anew to serve again", name);
}

/* The head drops out while it moves, so the others must be a quorum without it. */
static bool move_head(struct call *call)
{
    const json_t *head = call_find(call, "heads", "head", "name");
    const char *name = call_text(call, "name");
    const char *address = call_text(call, "address");

    if (!head)
        return false;
    if (!head_id_equal(head_of(head), replica_self()))
        return call_refuse_as(call, REFUSAL_INVALID, "name", "run this on %s itself", name);
    rows_for_each (other, call_table(call, "heads"))
        if (!quorum_has(head_of(other)))
            return call_refuse_as(call, REFUSAL_UNAVAILABLE, NULL,
                                  "%s is down, and would not learn the address; start it, or remove it",
                                  row_text(other, "name"));
    if (!network_locate(address).present)
        return call_refuse_as(call, REFUSAL_INVALID, "address",
                              "none of this head's interfaces has the address %.80s; add it first", address);
    return call_run(call, "UPDATE heads SET address = :address WHERE name = :name");
}

bool handle_head_set(struct call *call)
{
    uint64_t deadline = monotonic_now() + DRAIN_WAIT;

    if (!call_change(call, move_head))
        return false;
    while (!quorum_held() || (json_array_size(replica_table("filesystems")) && !daemon_ready()))
        if (!event_loop_await(deadline))
            return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                                  "the address is changed, but this head has not come back in: %s",
                                  quorum_obstacle());
    *call->caveat = '\0';
    return call_say(call, "%s is at %s; its old address can go", call_text(call, "name"),
                    call_text(call, "address"));
}

bool preview_head_set(struct call *call)
{
    return call_dry_run(call, move_head) &&
           clients_preview_cut_off(call,
                                   (struct client_filter){.head = call_text(call, "name"), .protocol = "nfs"},
                                   " over NFS, while the head leaves and comes back") &&
           clients_preview_cut_off(call, (struct client_filter){.protocol = "smb"},
                                   " over SMB, which starts anew on every head");
}

static json_t *describe_head(json_t *row)
{
    enum member_state state = quorum_state(head_of(row));
    bool self = head_id_equal(head_of(row), replica_self());
    const json_t *report = self || quorum_has(head_of(row)) ? reports_of(head_of(row)) : NULL;
    const char *refusal = quorum_refusal_of(head_of(row));
    json_t *head = json_copy(row);

    /* To an administrator, a head is not stable until it can serve what there is to serve. */
    if (state == MEMBER_STABLE && !row_flag(report, "ready") && json_array_size(replica_table("filesystems")))
        state = MEMBER_NASCENT;
    json_object_set_new(head, "state", json_string(member_state_name(state)));
    json_object_set_new(head, "refusal", refusal ? json_string(refusal) : json_null());
    row_copy_field(head,
                   rows_find_number(json_object_get(daemon_status(), "heads"), "id", head_of(row).number),
                   "slow", json_false());
    row_copy_field(head, report, "ready", json_false());
    row_copy_field(head, report, "smb", json_false());
    row_copy_field(head, report, "boot_disk_filling", json_false());
    row_copy_field(head, report, "mended", json_array());
    row_copy_field(head, report, "generation", json_null());
    row_copy_field(head, report, "services", json_object());
    row_copy_field(head, report, "guards", json_object());
    row_copy_field(head, report, "levels", json_object());
    row_copy_field(head, report, "peer_cache", json_null());
    row_copy_field(head, report, "counters", json_object());
    return head;
}

json_t *heads_describe(void)
{
    return rows_map(replica_table("heads"), describe_head);
}

bool handle_head_list(struct call *call)
{
    return call_answer(call, heads_describe());
}
