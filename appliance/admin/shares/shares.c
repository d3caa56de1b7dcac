/* Operations on shares. A share's tree is there before any head serves it, and goes only after none does. */
#include <errno.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/differences.h"
#include "appliance/admin/changes/roots.h"
#include "appliance/admin/changes/trees.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/data_services/snapshot_locks.h"
#include "appliance/admin/events/logs.h"
#include "appliance/admin/gates/gates.h"
#include "appliance/admin/shares/handlers.h"
#include "appliance/admin/volumes/filesystems.h"
#include "appliance/admin/volumes/jobs.h"
#include "appliance/config/people.h"
#include "appliance/config/samba.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/event_loop.h"

static const char SET_OPTIONS[] =
    "UPDATE shares SET comment = coalesce(trim(:comment), comment), networks = coalesce(:networks, networks),"
    "  read_only = coalesce(:read_only, read_only), root_squash = coalesce(:root_squash, root_squash),"
    "  nfs = coalesce(:nfs, nfs), smb = coalesce(:smb, smb), smb_signing = coalesce(:smb_signing, "
    "smb_signing),"
    "  nfs_security = coalesce(:nfs_security, nfs_security),"
    "  smb_encryption = coalesce(:smb_encryption, smb_encryption),"
    "  sync_on_write = coalesce(:sync_on_write, sync_on_write),"
    "  time_machine = coalesce(:time_machine, time_machine), guest = coalesce(:guest, guest),"
    "  continuous_availability = coalesce(:continuous_availability, continuous_availability),"
    "  nfs_delegations = coalesce(:nfs_delegations, nfs_delegations),"
    "  audit = coalesce(:audit, audit), audit_syslog = coalesce(trim(:audit_syslog), audit_syslog),"
    "  ransomware_guard = coalesce(:ransomware_guard, ransomware_guard),"
    "  defragment_every = coalesce(:defragment_every, defragment_every),"
    "  defragmented = iif(:defragment_every AND NOT defragment_every, unixepoch(), defragmented),"
    "  sync_on_close = coalesce(:sync_on_close, sync_on_close) WHERE name = :name";

static const char SET_PEOPLE[] =
    "UPDATE shares SET readers = coalesce(:readers, readers), writers = coalesce(:writers, writers),"
    "  restricted = restricted OR coalesce(:access, :readers, :writers) IS NOT NULL,"
    "  owner = coalesce(trim(:owner), owner), hide_unreadable = coalesce(:hide_unreadable, hide_unreadable),"
    "  drop_folder = coalesce(:drop_folder, drop_folder), homes = coalesce(:homes, homes) WHERE name = :name;"
    "UPDATE shares SET restricted = FALSE, readers = '[]', writers = '[]'"
    "  WHERE name = :name AND :access = 'everyone'";

static bool refuse_if_deleting(struct call *call)
{
    const char *name = call_text(call, "name");

    return !row_flag(rows_find(call_table(call, "shares"), "name", name), "deleting") ||
           call_refuse_as(call, REFUSAL_BUSY, "name",
                          "share \"%s\" is being deleted; if that was cut short, delete it again", name);
}

/* The share's row, as the edit has left it. */
static json_t *edited_share(struct call *call)
{
    return config_row(call->config, "SELECT * FROM shares WHERE name = :name", call->arguments);
}

static bool check_auditing(struct call *call)
{
    const json_t *share = edited_share(call);

    if (*call_text(call, "audit-syslog") && !share_audit_level(share))
        return call_refuse_as(call, REFUSAL_INVALID, "audit-syslog",
                              "there would be nothing to send; add --audit changes");
    return !(call_has(call, "audit") || call_has(call, "ransomware-guard")) || !share_audit_level(share) ||
           filesystems_need_format_2(call, row_text(share, "filesystem"), "audit", "file audits");
}

/* Its files would refuse every change all the same. */
static bool check_replica_stays_read_only(struct call *call)
{
    return row_flag(edited_share(call), "read_only") ||
           !rows_find(call_table(call, "replicas"), "share", call_text(call, "name")) ||
           call_refuse_as(call, REFUSAL_CONFLICT, "read-only",
                          "share \"%s\" is a replica; \"lernas replica promote\" makes it writable",
                          call_text(call, "name"));
}

static bool take_options(struct call *call)
{
    if (row_is(call->arguments, "access", "everyone") && share_is_restricted(call->arguments))
        return call_refuse_as(call, REFUSAL_INVALID, "access",
                              "a share is either for everyone, or for its readers and writers");
    if (!gates_take_people(call, (const char *const[]){"readers", "writers", "owner", NULL}) ||
        !call_run(call, SET_OPTIONS) || !call_run(call, SET_PEOPLE) || !check_auditing(call) ||
        !check_replica_stays_read_only(call))
        return false;
    return !row_flag(call->arguments, "drop-folder") || *row_text(edited_share(call), "owner") ||
           call_refuse_as(call, REFUSAL_INVALID, "owner",
                          "a drop folder needs an owner, who collects what others leave there");
}

static bool add_share(struct call *call)
{
    json_t *first = json_object_get(json_array_get(call_table(call, "filesystems"), 0), "name");

    if (!first)
        return call_refuse_as(call, REFUSAL_CONFLICT, NULL,
                              "there is no filesystem yet; run \"lernas volume create\" first");
    if (!call_has(call, "filesystem"))
        json_object_set(call->arguments, "filesystem", first);
    return refuse_if_deleting(call) && call_check(call, "shares") &&
           call_run(call, "INSERT INTO shares (name, filesystem, networks, root_squash)"
                          "  SELECT :name, :filesystem, share_networks, share_root_squash FROM cluster") &&
           take_options(call);
}

/* Refuses more copies than the volume has disks, as the metadata server would. */
static bool check_copies(struct call *call)
{
    int64_t copies = row_number(call->arguments, "copies");
    int64_t disks = 0;

    if (copies < 2)
        return true;

    json_t *volume = call_request(call, row_text(edited_share(call), "filesystem"),
                                  json_pack("{s:s}", "do", "volume-show"));

    rows_for_each (disk, json_object_get(volume, "disks"))
        if (!row_is(disk, "state", "draining"))
            disks++;
    return volume &&
           (copies <= disks ||
            call_refuse_as(call, REFUSAL_CONFLICT, "copies",
                           "share \"%s\" cannot keep %ld copies on %ld disk%s: each copy needs a disk of "
                           "its own; ask for fewer, or add a disk",
                           call_text(call, "name"), copies, disks, plural(disks)));
}

/* The filesystem keeps a share's number of copies, so no import or rollback can take copies away. */
static bool set_copies(struct call *call)
{
    const json_t *tree = call_show_share(call, edited_share(call));
    json_t *request = json_pack("{s:s, s:s}", "do", "share-set", "share", call_text(call, "name"));

    call_note_change(call, !tree || row_number(tree, "copies") != row_number(call->arguments, "copies"));
    return call_request(call, row_text(edited_share(call), "filesystem"),
                        call_pass(call, request, "copies", "copies")) ||
           call_refuse_again(call, "copies", "%s", call->refusal.reason);
}

static bool provide_options(struct call *call)
{
    return gates_provide(call) && (!call_has(call, "copies") || set_copies(call));
}

static bool provide_tree(struct call *call)
{
    return check_copies(call) && trees_make(call) && provide_options(call);
}

static bool is_nobodys(const json_t *share)
{
    return share_is_restricted(share) && !*row_text(share, "owner") &&
           !json_array_size(json_object_get(share, "readers")) &&
           !json_array_size(json_object_get(share, "writers"));
}

static bool say_of_share(struct call *call, const char *outcome)
{
    const char *name = call_text(call, "name");

    return call_say(call, "share \"%s\" is %s%s", name, outcome,
                    is_nobodys(rows_find(call_table(call, "shares"), "name", name))
                        ? "; nobody gets in until it has readers or writers"
                        : "");
}

bool handle_share_create(struct call *call)
{
    return change_shares(call, add_share, provide_tree, NULL) && say_of_share(call, "served");
}

static bool preview_restart(struct call *call)
{
    json_t *edited = config_rows(call->config, "SELECT * FROM shares", NULL);

    return samba_needs_persistent_handles(edited) ==
               samba_needs_persistent_handles(call_table(call, "shares")) ||
           preview_add(
               call, EFFECT_CHANGES, 1,
               "SMB is restarted on every head, so all its clients reconnect and lose their open files");
}

bool preview_share_create(struct call *call)
{
    return call_dry_run(call, add_share) && check_copies(call) && differences_preview_files(call) &&
           preview_restart(call);
}

static bool set_options(struct call *call)
{
    return call_find(call, "shares", "share", "name") && refuse_if_deleting(call) && take_options(call);
}

bool handle_share_set(struct call *call)
{
    bool sets_access = call_has(call, "access") || call_has(call, "owner") || call_has(call, "drop-folder") ||
                       call_has(call, "homes");

    return change_shares(call, set_options, provide_options, sets_access ? call_text(call, "name") : NULL) &&
           say_of_share(call, "changed");
}

static bool preview_copies(struct call *call)
{
    const json_t *share = edited_share(call);
    const json_t *tree = call_show_share(call, share);
    const json_t *volume = rows_find(call_table(call, "filesystems"), "name", row_text(share, "filesystem"));
    int64_t old = row_number(row_number(tree, "copies") ? tree : volume, "copies");
    int64_t new = row_number(row_number(call->arguments, "copies") ? call->arguments : volume, "copies");
    int64_t files = trees_count_files(tree);
    char size[SIZE_TEXT_MAX];

    if (!tree || (new != old && !check_copies(call)))
        return false;
    if (new >= old)
        return preview_add(call, EFFECT_CHANGES, new - old, "share \"%s\": copies from %ld to %ld",
                           row_text(share, "name"), old, new);
    return preview_add(call, EFFECT_DESTROYS, old - new,
                       "%ld of the %ld copies of share \"%s\" (%ld file%s, %s)%s", old - new, old,
                       row_text(share, "name"), files, plural(files),
                       size_format((uint64_t)row_number(tree, "bytes"), size),
                       new == 1 ? ", so that one failed disk loses data" : "");
}

bool preview_share_set(struct call *call)
{
    if (!call_dry_run(call, set_options))
        return false;
    differences_list(call);
    return (!call_has(call, "copies") || preview_copies(call)) && preview_restart(call);
}

bool handle_share_usage(struct call *call)
{
    json_t *rows = call_gather(call, json_pack("{s:s}", "do", "share-show"), NULL);
    json_t *shares = config_keep(call->config, rows_index(call_table(call, "shares"), "name"));

    rows_for_each (row, rows) {
        const json_t *share = json_object_get(shares, row_text(row, "share"));
        const json_t *volume =
            rows_find(call_table(call, "filesystems"), "name", row_text(share, "filesystem"));

        json_object_set(row, "name", json_object_get(row, "share"));
        if (!row_number(row, "copies"))
            json_object_set(row, "copies", json_object_get(volume, "copies"));
    }
    return rows && call_answer(call, json_incref(rows));
}

bool handle_share_defragment(struct call *call)
{
    json_object_set(call->arguments, "share", json_object_get(call->arguments, "name"));
    return jobs_start_on_share(call, json_pack("{s:s}", "do", "defragment"),
                               "the share's files are being rewritten");
}

bool preview_share_defragment(struct call *call)
{
    return call_find(call, "shares", "share", "name");
}

static bool withdraw_share(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "name");

    if (!share || !snapshot_locks_spare(call, share))
        return false;
    if (!row_flag(call->arguments, "yes"))
        return call_refuse(call, "yes",
                           "every file in share \"%s\" would be lost for good; add --yes to delete it",
                           row_text(share, "name"));
    json_object_set(call->arguments, "filesystem", json_object_get(share, "filesystem"));
    json_object_set(call->arguments, "export_id", json_object_get(share, "export_id"));
    return call_connect(call) && call_run(call, "UPDATE shares SET deleting = TRUE WHERE name = :name");
}

static bool forget_share(struct call *call)
{
    return call_run(call, "DELETE FROM shares WHERE export_id = :export_id");
}

/* The name stays taken until the files are gone, so a new share of that name can never inherit them. */
bool handle_share_delete(struct call *call)
{
    const char *name = call_text(call, "name");
    int error = 0;

    if (!call_change(call, withdraw_share))
        return false;
    /* Another deletion may have finished meanwhile, and the name be a new share's by now. */
    if (rows_find_number(call_table(call, "shares"), "export_id", row_number(call->arguments, "export_id"))) {
        manager_unlock();
        error = lernas_share_delete(call->session, call_text(call, "filesystem"), name);
        manager_lock();
    }
    if (error && error != -ENOENT)
        return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                              "share \"%s\" is no longer served, but its files remain (%s); delete it again",
                              name, strerror(-error));
    logs_announce_event("deletion", "warning", "%s has deleted share %s, with its files and snapshots",
                        call->who, name);
    return call_change(call, forget_share) && call_say(call, "share \"%s\" is deleted", name);
}

static bool preview_files(struct call *call, const json_t *share)
{
    const char *name = row_text(share, "name");
    const json_t *tree = call_show_share(call, share);
    int64_t files = trees_count_files(tree);
    char size[SIZE_TEXT_MAX];

    /* An earlier deletion may have been cut short. */
    if (!tree)
        return call->error == -ENOENT;

    const json_t *list = call_request(call, row_text(share, "filesystem"),
                                      json_pack("{s:s, s:s}", "do", "snapshot-list", "share", name));
    int64_t snapshots = (int64_t)json_array_size(json_object_get(list, "snapshots"));

    preview_add(call, EFFECT_DESTROYS, 1, "share \"%s\", with its settings and quotas", name);
    preview_add(call, EFFECT_DESTROYS, files, "%ld file%s of %s in share \"%s\"", files, plural(files),
                size_format((uint64_t)row_number(tree, "bytes"), size), name);
    return list && preview_add(call, EFFECT_DESTROYS, snapshots, "%ld snapshot%s of share \"%s\"", snapshots,
                               plural(snapshots), name);
}

bool preview_share_delete(struct call *call)
{
    const char *name = call_text(call, "name");
    const json_t *share = call_find(call, "shares", "share", "name");
    int64_t clients = clients_count(call, (struct client_filter){.share = name});
    int64_t schedules = 0;

    if (!share || !snapshot_locks_spare(call, share) || !preview_files(call, share))
        return false;
    rows_for_each (schedule, call_table(call, "schedules"))
        if (row_is(schedule, "share", name))
            schedules++;
    preview_add(call, EFFECT_DESTROYS, schedules, "%ld snapshot schedule%s", schedules, plural(schedules));
    preview_add(call, EFFECT_DESTROYS, rows_find(call_table(call, "tier_policies"), "share", name) != NULL,
                "1 tiering policy");
    return preview_add(call, EFFECT_CUTS_OFF, clients, "%ld connected client%s of share \"%s\"", clients,
                       plural(clients), name);
}

static json_t *describe_share(json_t *share)
{
    json_t *row = json_copy(share);

    json_object_set_new(row, "access", json_string(share_is_restricted(share) ? "listed" : "everyone"));
    if (row_flag(share, "homes") || row_flag(share, "drop_folder"))
        json_object_set_new(row, "purpose", json_string(row_flag(share, "homes") ? "homes" : "drop folder"));
    json_object_del(row, "restricted");
    json_object_del(row, "tree");
    return row;
}

bool handle_share_list(struct call *call)
{
    return call_answer(call, rows_map(call_table(call, "shares"), describe_share));
}
