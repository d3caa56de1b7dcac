/* Operations on service addresses. */
#include "appliance/admin/addresses/addresses.h"

#include "appliance/admin/addresses/handlers.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/services/addresses/addresses.h"
#include "appliance/services/network/arp.h"
#include "appliance/services/network/network.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define MOVE_WAIT (30 * SECOND)

bool addresses_check_new(struct call *call)
{
    json_t *added = config_keep(call->config, json_array());
    json_t *rows = config_rows(call->config, "SELECT address FROM addresses", NULL);

    rows_for_each (row, rows) {
        const char *address = row_text(row, "address");
        struct placement placement = network_locate(address);

        if (rows_find(call_table(call, "addresses"), "address", address))
            continue;
        if (placement.names_network)
            return call_refuse_as(
                call, REFUSAL_INVALID, "address",
                "%s is its network's own address, or that for broadcasts; pick one between them", address);
        if (placement.present)
            return call_refuse_as(call, REFUSAL_CONFLICT, "address",
                                  "%s is a fixed address of this head; pick an unused one", address);
        json_array_append(added, row);
    }
    manager_unlock();
    arp_probe(added);
    manager_lock();
    rows_for_each (row, added)
        if (*row_text(row, "hardware"))
            return call_refuse_as(call, REFUSAL_CONFLICT, "address",
                                  "another machine (%s) has %s, and would be cut off; pick an unused address",
                                  row_text(row, "hardware"), row_text(row, "address"));
    return true;
}

static bool add_address(struct call *call)
{
    const char *address = call_text(call, "address");

    if (!call_check(call, "addresses"))
        return false;
    if (!*network_locate(address).interface)
        return call_refuse_as(call, REFUSAL_INVALID, "address", "%s is in none of this head's networks",
                              address);
    return call_run(call, "INSERT INTO addresses (address, home) VALUES (:address, coalesce(:home,"
                          "  (SELECT name FROM heads ORDER BY (SELECT count() FROM addresses WHERE home = "
                          "name), id)))") &&
           addresses_check_new(call);
}

bool preview_address_add(struct call *call)
{
    return call_dry_run(call, add_address);
}

bool handle_address_add(struct call *call)
{
    const char *address = call_text(call, "address");
    uint64_t deadline = monotonic_now() + MOVE_WAIT;

    if (!call_change(call, add_address))
        return false;
    while (daemon_ready() && !address_server(address).number)
        if (!event_loop_await(deadline))
            return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                                  "%s is added, but no head serves it yet; see \"lernas status\"", address);
    return call_say(call, "%s is added", address);
}

static bool set_home(struct call *call)
{
    return call_find(call, "addresses", "service address", "address") &&
           call_run(call, "UPDATE addresses SET home = :home WHERE address = :address");
}

bool handle_address_set(struct call *call)
{
    return call_change(call, set_home) && call_say(call, "%s has its new home", call_text(call, "address"));
}

static bool remove_address(struct call *call)
{
    return call_find(call, "addresses", "service address", "address") &&
           call_run(call, "DELETE FROM addresses WHERE address = :address");
}

bool handle_address_remove(struct call *call)
{
    return call_change(call, remove_address) && call_say(call, "%s is removed", call_text(call, "address"));
}

static const char *why_unable(const json_t *head)
{
    if (row_flag(head, "drained"))
        return "drained";
    return quorum_has(head_of(head)) ? "not ready to serve" : "not in the quorum";
}

bool handle_address_move(struct call *call)
{
    const char *address = call_text(call, "address");
    const char *name = call_text(call, "head");
    const json_t *row = call_find(call, "heads", "head", "head");
    uint64_t deadline = monotonic_now() + MOVE_WAIT;
    uint64_t ask_at = 0;
    char role[ROLE_NAME_MAX + 1];

    if (!call_find(call, "addresses", "service address", "address") || !row || !call_need_quorum(call))
        return false;
    address_role(address, role);
    if (head_id_equal(address_server(address), head_of(row)))
        return call_say_unchanged(call, "nothing changed: %s serves %s already", name, address);
    while (!head_id_equal(address_server(address), head_of(row))) {
        if (!quorum_held() || !members_offers(quorum_members(), role, head_of(row)))
            return call_refuse_as(call, REFUSAL_CONFLICT, "head", "%s cannot take %s: it is %s", name,
                                  address, why_unable(row));
        if (!head_id_equal(quorum_role(role).holder.head, head_of(row)) && timer_due(&ask_at, SECOND))
            members_move(quorum_members(), role, head_of(row));
        if (!event_loop_await(deadline))
            return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                                  "%s has not come up on %s; see the logs there", address, name);
    }
    return call_say(call, "%s serves %s", name, address);
}

bool preview_address_set(struct call *call)
{
    return call_dry_run(call, set_home);
}

bool preview_address_move(struct call *call)
{
    return call_find(call, "addresses", "service address", "address") &&
           call_find(call, "heads", "head", "head") &&
           clients_preview_cut_off(
               call, (struct client_filter){.address = call_text(call, "address"), .protocol = "smb"},
               " over SMB, until they connect again");
}

bool preview_address_remove(struct call *call)
{
    const char *address = call_text(call, "address");

    return call_dry_run(call, remove_address) &&
           preview_add(call, EFFECT_CUTS_OFF, 1, "whoever mounts or maps %s", address) &&
           clients_preview_cut_off(call, (struct client_filter){.address = address}, "");
}

static json_t *describe_address(json_t *row)
{
    struct head_id server = address_server(row_text(row, "address"));

    return json_pack("{s:s, s:O?, s:s, s:b}", "address", row_text(row, "address"), "head",
                     json_object_get(replica_head(server), "name"), "home", row_text(row, "home"), "smb",
                     server.number && row_flag(reports_of(server), "smb"));
}

json_t *addresses_describe(void)
{
    return rows_map(replica_table("addresses"), describe_address);
}

bool handle_address_list(struct call *call)
{
    return call_answer(call, addresses_describe());
}
