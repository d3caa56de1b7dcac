#include "appliance/services/addresses/addresses.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

#include "appliance/config/rules.h"
#include "appliance/services/addresses/keepalived.h"
#include "appliance/services/network/connections.h"
#include "appliance/services/network/network.h"
#include "appliance/services/network/stale_connections.h"
#include "appliance/services/network/steering.h"
#include "appliance/services/nfs/nfs.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/smb/smb.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"

#define RENEWAL_PERIOD (400 * MILLISECOND)
#define ARRIVAL_POLL (5 * MILLISECOND)
#define ARRIVAL_TIME (10 * SECOND)
#define REST_TIME (10 * SECOND)   /* after failing to serve an address, before offering again */
#define MEMORY_TIME (10 * SECOND) /* for which connections are still reported once another head serves */

/* A Linux client answers one stray ACK in half a second. */
#define TICKLE_PERIOD (520 * MILLISECOND)

enum { LEASE_SECONDS = 2, TICKLE_ROUNDS = 3, FAILURES_TOLERATED = 3 };

/* Penalties, added up into the rank of an offer: a complete service matters more than being at home. */
enum { RANK_AWAY = 1, RANK_WITHOUT_SMB = 2, RANK_WITHOUT_FILESYSTEM = 4 };

struct service_address {
    char address[INET_ADDRSTRLEN]; /* empty: the slot is free */
    char role[ROLE_NAME_MAX + 1];
    struct placement placement;
    struct nfs_server nfs;
    struct process reset;
    bool located; /* `placement` may stand until the next renewal */
    bool allowed; /* keepalived has been told to add it */
    bool served;
    bool must_reset;
    bool came_home;
    unsigned tickles;
    struct connections connections;
    json_t *stale; /* connections to earlier servers */
    uint64_t seen_at;
    uint64_t arrive_by; /* 0: it is not awaited */
    uint64_t tickle_at;
    uint64_t ask_at;
    uint64_t rest_until;
};

/* Room for every address to be replaced by another in one change. */
static struct service_address slots[2 * ADDRESS_MAX];

#define slots_for_each(slot) /* NOLINTNEXTLINE(bugprone-macro-parentheses): a declarator */ \
    for (struct service_address *slot = next_used(slots); slot; (slot) = next_used((slot) + 1))

static struct service_address *next_used(struct service_address *slot)
{
    while (slot < slots + COUNT_OF(slots) && !*slot->address)
        slot++;
    return slot < slots + COUNT_OF(slots) ? slot : NULL;
}

const char *address_role(const char *address, char role[ROLE_NAME_MAX + 1])
{
    snprintf(role, ROLE_NAME_MAX + 1, "address %s", address);
    return role;
}

struct head_id address_server(const char *address)
{
    char role[ROLE_NAME_MAX + 1];
    struct head_id holder = quorum_role(address_role(address, role)).holder.head;

    return holder.number && list_has(json_object_get(reports_of(holder), "addresses"), address)
               ? holder
               : (struct head_id){0};
}

static void make_slot(const char *address)
{
    struct service_address *vacant = slots;

    slots_for_each (slot) {
        if (strcmp(slot->address, address) == 0)
            return;
        if (vacant == slot)
            vacant++;
    }
    if (vacant == slots + COUNT_OF(slots))
        return;
    *vacant = (struct service_address){.reset = {.name = "ss", .urgent = true}};
    snprintf(vacant->address, sizeof vacant->address, "%s", address);
    address_role(address, vacant->role);
    keepalived_allow(address, false);
}

static void list_stale_connections(struct service_address *slot)
{
    value_replace(&slot->stale, json_array());
    for (struct head_id head = {1}; head_id_valid(head); head.number++)
        json_array_extend(slot->stale, json_object_get(json_object_get(reports_last_of(head), "connections"),
                                                       slot->address));
    steering_openings(slot->address, slot->stale);
}

static void begin_serving(struct service_address *slot)
{
    log_info("serving %s", slot->address);
    list_stale_connections(slot);
    slot->tickles = TICKLE_ROUNDS;
    slot->tickle_at = 0;
    connections_look_afresh(&slot->connections);
    slot->served = true;
}

/* A head that has just been thawed still believes that it holds its roles, and keepalived would add the
 * expired address again. So adding it is allowed only while this head's view of the membership is fresh. */
static void allow_if_sure(struct service_address *slot, bool listening)
{
    bool sure = monotonic_now() < reports_confirmed() + LEASE_SECONDS * SECOND;
    bool may_keep = sure || slot->placement.present;
    bool may_add = sure && listening;
    bool allowed = slot->allowed ? may_keep : may_add;

    if (!slot->placement.present)
        reports_stay_awake();
    if (allowed && !slot->allowed) {
        assert(listening); /* ADDR2 */
        list_stale_connections(slot);
        stale_connections_close(slot->address, slot->stale);
    }
    if (allowed != slot->allowed) {
        keepalived_allow(slot->address, allowed);
        slot->allowed = allowed;
        slot->arrive_by = 0;
        slot->must_reset = !allowed;
    }
}

static void hold(struct service_address *slot, bool looked)
{
    assert(quorum_holds(slot->role)); /* ADDR1 */
    nfs_keep(&slot->nfs, slot->address, slot->placement.interface);

    bool listening = nfs_listening(&slot->nfs);

    allow_if_sure(slot, listening);
    if (slot->allowed && !slot->placement.present) {
        slot->located = false;
        if (!slot->arrive_by)
            slot->arrive_by = monotonic_now() + ARRIVAL_TIME;
        event_loop_run_within(ARRIVAL_POLL);
    } else if (slot->allowed && looked) {
        network_lease(slot->placement.interface, slot->address, LEASE_SECONDS);
        slot->seen_at = monotonic_now();
        slot->arrive_by = 0;
    }
    if (!listening || !slot->allowed || !slot->placement.present)
        slot->served = false;
    else if (!slot->served)
        begin_serving(slot);
    if (slot->served && slot->tickles && timer_due(&slot->tickle_at, TICKLE_PERIOD)) {
        stale_connections_tickle(slot->address, slot->stale);
        slot->tickles--;
    }
    if (slot->served) {
        connections_watch(&slot->connections, slot->address, nfs_pid(&slot->nfs));
        connections_end_blocked(&slot->connections, nfs_pid(&slot->nfs));
    }
}

/* The address goes first, so that clients hear of the loss only from a head that is ready to take them. */
static void let_go(struct service_address *slot)
{
    if (slot->allowed) {
        log_info("giving up %s", slot->address);
        keepalived_allow(slot->address, false);
        slot->placement.present = slot->must_reset = true;
    }
    if (slot->placement.present)
        network_remove(slot->placement.interface, slot->address);
    if (slot->served)
        connections_list_last(&slot->connections, slot->address, nfs_pid(&slot->nfs));
    slot->allowed = slot->served = slot->placement.present = false;
    slot->arrive_by = 0;

    /* An smbd would keep its files open for a client that now opens them again through another head. */
    if (slot->must_reset && (slot->reset.failures ||
                             process_run_once(&slot->reset, COMMAND("ss", "--kill", "--tcp", "--numeric",
                                                                    "--no-header", "src", slot->address)))) {
        slot->must_reset = false;
        process_forget_failures(&slot->reset);
    }
    /* Keep reporting the connections until another head serves the address: it must reset them. */
    if (slot->connections.list && !address_server(slot->address).number)
        slot->seen_at = monotonic_now();
    if (monotonic_now() > slot->seen_at + MEMORY_TIME)
        connections_forget(&slot->connections);
}

static bool keeps_failing(struct service_address *slot)
{
    bool never_came = slot->arrive_by && monotonic_now() > slot->arrive_by;

    if (never_came || nfs_failures(&slot->nfs) >= FAILURES_TOLERATED) {
        log_error("%s cannot be served here, since %s keeps failing", slot->address,
                  never_came ? "keepalived" : "its NFS server");
        nfs_forget_failures(&slot->nfs);
        slot->rest_until = monotonic_now() + REST_TIME;
    }
    return monotonic_now() < slot->rest_until;
}

static bool smb_is_better_elsewhere(void)
{
    if (!smb_failing())
        return false;
    rows_for_each (head, replica_table("heads"))
        if (row_flag(reports_of(head_of(head)), "smb"))
            return true;
    return false;
}

static uint32_t rank_of(bool home)
{
    bool lacks_one = json_array_size(daemon_filesystems()) < json_array_size(replica_table("filesystems"));
    uint32_t rank = 0;

    if (!home)
        rank += RANK_AWAY;
    if (!smb_ready())
        rank += RANK_WITHOUT_SMB;
    if (lacks_one)
        rank += RANK_WITHOUT_FILESYSTEM;
    return rank;
}

/* Failback (ADDR5): asks for the address, unless its present holder serves more than this head could. */
static void call_home(struct service_address *slot, struct role_state role)
{
    const json_t *holder = role.holder.head.number ? reports_of(role.holder.head) : NULL;
    size_t filesystems = json_array_size(daemon_filesystems());

    slot->came_home |= quorum_holds(slot->role) && !role.successor.number;
    if (slot->came_home || !holder || role.successor.number || (row_flag(holder, "smb") && !smb_ready()) ||
        (size_t)row_number(holder, "filesystems") > filesystems)
        return;
    if (members_offers(quorum_members(), slot->role, replica_self()) && timer_due(&slot->ask_at, SECOND))
        members_move(quorum_members(), slot->role, replica_self());
}

static void bid(struct service_address *slot, const json_t *row, bool willing)
{
    bool home = row_is(row, "home", row_text(replica_head(replica_self()), "name"));

    if (willing)
        members_offer(quorum_members(), slot->role, rank_of(home));
    else if (quorum_members())
        members_retract(quorum_members(), slot->role);
    if (willing && home)
        call_home(slot, quorum_role(slot->role));
    else
        slot->came_home = false;
}

/* `interfaces` is listed by the first slot that needs it. */
static void reconcile_slot(struct service_address *slot, enum readiness readiness, bool renewal_due,
                           struct ifaddrs **interfaces)
{
    const json_t *row = rows_find(replica_table("addresses"), "address", slot->address);
    bool looked = renewal_due || !slot->located;

    if (looked && !*interfaces && getifaddrs(interfaces))
        *interfaces = NULL;
    if (looked)
        slot->placement = network_locate_among(*interfaces, slot->address);
    slot->located = true;

    bool able = readiness != CANNOT_SERVE && row && slot->placement.linked && !keeps_failing(slot);

    bid(slot, row, able && readiness == SERVING && !smb_is_better_elsewhere());
    if (able && quorum_holds(slot->role) && !quorum_role(slot->role).successor.number) {
        hold(slot, looked);
        return;
    }
    let_go(slot);
    if (able && !nfs_active(&slot->nfs))
        nfs_stand_by(&slot->nfs, slot->address, slot->placement.interface);
    else if (!nfs_stop(&slot->nfs))
        return;
    assert(!slot->allowed && !nfs_active(&slot->nfs)); /* ADDR3 */
    if (!able)
        quorum_resign(slot->role);
    else if (quorum_holds(slot->role))
        members_release(quorum_members(), slot->role);
    if (!row && !slot->must_reset && !slot->reset.pid) {
        connections_forget(&slot->connections);
        json_decref(slot->stale);
        *slot->address = '\0';
    }
}

void addresses_reconcile(enum readiness readiness)
{
    static uint64_t renew_at;
    bool renewal_due = timer_due(&renew_at, RENEWAL_PERIOD);
    struct ifaddrs *interfaces = NULL;
    json_t *placed = json_array();

    assert(event_loop_is_this_thread()); /* MANAGER2 */
    rows_for_each (row, replica_table("addresses"))
        make_slot(row_text(row, "address"));
    slots_for_each (slot) {
        reconcile_slot(slot, readiness, renewal_due, &interfaces);

        const json_t *row = rows_find(replica_table("addresses"), "address", slot->address);

        if (row && *slot->placement.interface && readiness != CANNOT_SERVE)
            json_array_append_new(placed, json_pack("{s:I, s:s, s:s}", "id", row_number(row, "id"), "address",
                                                    slot->address, "interface", slot->placement.interface));
    }
    freeifaddrs(interfaces);
    keepalived_reconcile(placed);
    json_decref(placed);
}

bool addresses_leaving(void)
{
    slots_for_each (slot) {
        if (!quorum_holds(slot->role))
            continue;
        rows_for_each (head, replica_table("heads"))
            if (members_offers(quorum_members(), slot->role, head_of(head)))
                return true;
    }
    return false;
}

bool addresses_stopped(void)
{
    slots_for_each (slot)
        if (!nfs_stopped(&slot->nfs) || slot->allowed)
            return false;
    return keepalived_stopped();
}

bool addresses_configured(void)
{
    slots_for_each (slot)
        if (!nfs_configured(&slot->nfs))
            return false;
    return true;
}

void addresses_report(json_t *report)
{
    json_t *served = json_array();
    json_t *connections = json_object();

    slots_for_each (slot) {
        if (slot->served)
            json_array_append_new(served, json_string(slot->address));
        if (json_array_size(slot->connections.list))
            json_object_set(connections, slot->address, slot->connections.list);
        if (quorum_holds(slot->role))
            nfs_report(&slot->nfs, report);
    }
    json_object_set_new(report, "addresses", served);
    json_object_set_new(report, "connections", connections);
    keepalived_report(report);
}
