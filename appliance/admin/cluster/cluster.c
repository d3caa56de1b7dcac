/* Founding a cluster, its settings, and leaving it. */
#include "appliance/admin/cluster/cluster.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/differences.h"
#include "appliance/admin/cluster/handlers.h"
#include "appliance/admin/data_services/schedules.h"
#include "appliance/admin/gates/gates.h"
#include "appliance/admin/volumes/lost_volumes.h"
#include "appliance/config/history.h"
#include "appliance/config/rules.h"
#include "appliance/services/network/network.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/services.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define ENTRY_WAIT (60 * SECOND)

static const char SET_OPTIONS[] =
    "UPDATE cluster SET cache_size = coalesce(:cache_size, cache_size),"
    "  disk_patterns = coalesce(:disk_patterns, disk_patterns),"
    "  share_mode = coalesce(:share_mode, share_mode), patience = coalesce(:patience, patience),"
    "  share_networks = coalesce(:share_networks, share_networks),"
    "  discovery = coalesce(:discovery, discovery), smb1 = coalesce(:smb1, smb1),"
    "  disk_timeout = coalesce(:disk_timeout, disk_timeout),"
    "  peer_cache_network = coalesce(:peer_cache_network, peer_cache_network),"
    "  administrators = coalesce(:administrators, administrators),"
    "  backup_operators = coalesce(:backup_operators, backup_operators),"
    "  time_zone = coalesce(:time_zone, time_zone),"
    "  min_password_length = coalesce(:min_password_length, min_password_length),"
    "  lockout_attempts = coalesce(:lockout_attempts, lockout_attempts),"
    "  lockout_time = coalesce(:lockout_time, lockout_time),"
    "  share_root_squash = coalesce(:share_root_squash, share_root_squash)";

/* A head that has been removed is blank only once it has stopped its services. */
static void await_leaving(struct call *call)
{
    uint64_t deadline = monotonic_now() + ENTRY_WAIT;

    while (replica_self().number && !replica_head(replica_self()) && event_loop_await(deadline))
        call_refresh(call);
}

bool cluster_check_newcomer(struct call *call)
{
    const char *address = call_text(call, "address");
    json_t *head = config_keep(call->config,
                               json_pack("{s:s, s:s}", "name", call_text(call, "head"), "address", address));

    if (!rules_check_row(NULL, "heads", head, &call->refusal))
        return call_refuse_again(call, strcmp(call->refusal.field, "name") == 0 ? "head" : "address", "%s",
                                 call->refusal.reason);
    return network_locate(address).present ||
           call_refuse_as(call, REFUSAL_INVALID, "address",
                          "none of this head's interfaces has the address %s", address);
}

bool cluster_check_blank(struct call *call)
{
    await_leaving(call);
    if (replica_self().number)
        return call_refuse_as(call, REFUSAL_CONFLICT, NULL, "this head is in cluster \"%s\" already",
                              row_text(replica_table("cluster"), "name"));
    return cluster_check_newcomer(call);
}

bool cluster_await_entry(struct call *call)
{
    uint64_t deadline = monotonic_now() + ENTRY_WAIT;

    while (!quorum_held() || !row_flag(replica_head(replica_self()), "joined"))
        if (!event_loop_await(deadline) || (quorum_members() && members_refusal(quorum_members())))
            return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                                  "this head is set up, but has not come in: %s", quorum_obstacle());
    return call_say(call, "%s is in cluster \"%s\"", call_text(call, "head"),
                    row_text(replica_table("cluster"), "name"));
}

bool cluster_found(struct call *call, struct config *config)
{
    uint8_t key[CLUSTER_KEY_SIZE];
    size_t size;
    void *image = config_image(config, &size);

    randombytes_buf(key, sizeof key);

    bool enrolled = replica_enrol((struct head_id){1}, key, image, size, &call->refusal);

    free(image);
    return enrolled;
}

bool preview_cluster_create(struct call *call)
{
    return cluster_check_blank(call) && call_run(call, SET_OPTIONS) &&
           call_run(call, "UPDATE cluster SET name = :name;"
                          "INSERT INTO heads (id, name, address) VALUES (1, :head, :address)") &&
           rules_check(config_keep(call->config, config_settings(call->config)), NULL, &call->refusal);
}

bool handle_cluster_create(struct call *call)
{
    if (!preview_cluster_create(call) ||
        !history_record(call->config, call->who, call->operation->name, &call->refusal) ||
        !cluster_found(call, call->config) || !cluster_await_entry(call))
        return false;

    json_t *hint = config_keep(call->config, lost_volumes_hint());

    return !hint || call_say(call, "%s; but %s", row_text(call->result, "message"), json_string_value(hint));
}

static bool set_options(struct call *call)
{
    return gates_take_people(call, (const char *const[]){"administrators", "backup-operators", NULL}) &&
           call_run(call, SET_OPTIONS);
}

bool handle_cluster_set(struct call *call)
{
    if (json_object_size(call->arguments))
        return call_change_providing(call, set_options, gates_provide) &&
               call_say(call, "the cluster's settings are changed");
    return call_answer(call, json_incref(config_row(
                                 call->config,
                                 "SELECT name, cache_size, disk_patterns, share_mode, smb1,"
                                 "  share_networks, share_root_squash, discovery, patience, disk_timeout,"
                                 "  min_password_length, lockout_attempts, lockout_time, peer_cache_network,"
                                 "  administrators, backup_operators, time_zone FROM cluster",
                                 NULL)));
}

bool preview_cluster_set(struct call *call)
{
    if (!call_dry_run(call, set_options))
        return false;
    differences_list(call);
    return schedules_preview_changes(call);
}

bool cluster_leave(struct call *call)
{
    uint64_t deadline = monotonic_now() + ENTRY_WAIT;

    if (replica_self().number)
        services_leave_cluster();
    while (replica_self().number)
        if (!event_loop_await(deadline))
            return call_refuse_as(call, REFUSAL_BUSY, NULL, "this head's services have not stopped yet");
    return true;
}

/* A head of a cluster that others have recovered has a quorum, but will never serve again. */
static bool check_idle(struct call *call)
{
    return !quorum_held() || row_flag(daemon_status(), "replaced") ||
           call_refuse_as(call, REFUSAL_CONFLICT, NULL,
                          "this head is a working member; use \"lernas head remove\"");
}

bool handle_cluster_leave(struct call *call)
{
    if (!check_idle(call))
        return false;
    if (replica_self().number && !row_flag(call->arguments, "yes"))
        return call_refuse(call, "yes",
                           "this head would lose its key and its copy of the configuration; add --yes");
    call_note_change(call, replica_self().number);
    return cluster_leave(call) && call_say(call, "this head is in no cluster");
}

bool preview_cluster_leave(struct call *call)
{
    return check_idle(call) &&
           preview_add(call, EFFECT_DESTROYS, replica_self().number != 0,
                       "this head's key, and its copy of the configuration of cluster \"%s\"",
                       row_text(replica_table("cluster"), "name"));
}
