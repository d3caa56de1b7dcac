#include "appliance/services/smb/smb.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/networks.h"
#include "appliance/config/people.h"
#include "appliance/config/samba.h"
#include "appliance/config/text.h"
#include "appliance/services/network/client_notes.h"
#include "appliance/services/network/steering.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/smb/ctdb.h"
#include "appliance/services/smb/lockout.h"
#include "appliance/services/smb/samba_version.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"

#define RPC_HELPER_PID_FILE "/run/samba/samba-dcerpcd.pid"
#define FAILING_AFTER (20 * SECOND)
#define START_TIME (30 * SECOND)

enum { SMB_PORT = 445 };

static void on_output(struct process *smbd, const char *line)
{
    (void)smbd;
    lockout_read_log(line);
}

static struct {
    struct process smbd;
    struct process control;
    uint64_t rendered;
    json_t *shares; /* as they were last rendered */
    json_t *users;
    json_t *blocked;
    json_t *closing; /* the shares whose clients are to be disconnected */
    bool must_reload;
    bool persistent; /* it was last configured with persistent handles */
    bool restarting; /* since that has changed */
    bool has_run;
    bool listening;
    uint64_t well_at;
    uint64_t listen_by;
} smb = {.smbd = {.name = "smbd", .preload = "lib/smbd-reconnect.so", .on_output = on_output},
         .control.name = "smbcontrol"};

static void prepare_directories(void)
{
    static const char *const directories[] = {"/etc/samba", "/run/samba", "/var/cache/samba",
                                              "/var/lib/samba/private", "/var/log/samba"};

    for (size_t i = 0; i < COUNT_OF(directories); i++)
        directory_make(directories[i], 0755);
}

/* The gate binds each new open at once. A handle that is open keeps its rights. */
static bool admits_fewer(const json_t *old, const json_t *share)
{
    return share_is_restricted(share) &&
           (!share_is_restricted(old) ||
            (*row_text(old, "owner") && !row_is(share, "owner", row_text(old, "owner"))) ||
            !list_has_all(json_object_get(share, "valid_users"), json_object_get(old, "valid_users")) ||
            !list_has_all(json_object_get(share, "writers"), json_object_get(old, "writers")));
}

static bool has_lost_rights(const json_t *old, const json_t *user)
{
    return !list_has_all(json_object_get(user, "groups"), json_object_get(old, "groups")) ||
           row_number(user, "uid") != row_number(old, "uid") ||
           (row_flag(user, "disabled") && !row_flag(old, "disabled"));
}

static bool is_of_user(const struct client_note *note, const json_t *users)
{
    return json_object_get(users, note->user);
}

static bool is_of_client(const struct client_note *note, const json_t *clients)
{
    return json_object_get(clients, note->client);
}

static bool is_in_share(const struct client_note *note, const json_t *share)
{
    return row_is(share, "name", note->share);
}

static bool is_not_admitted(const struct client_note *note, const json_t *shares)
{
    return !networks_admit(json_object_get(json_object_get(shares, note->share), "admitted"), note->client);
}

/* smbd settles who a user is at the login. */
static void end_stale_sessions(void)
{
    json_t *users = rows_index(replica_table("users"), "name");
    json_t *losers = json_object();

    rows_for_each (old, smb.users)
        if (has_lost_rights(old, json_object_get(users, row_text(old, "name"))))
            json_object_set_new(losers, row_text(old, "name"), json_true());
    client_notes_end_sessions(is_of_user, losers, smb.smbd.pid);
    value_replace(&smb.users, json_incref(replica_table("users")));
    json_decref(losers);
    json_decref(users);
}

/* smbd starts samba-dcerpcd outside its own process group. The pid is taken from the lock on the pid file,
 * which, unlike the number in the file, cannot be stale. */
static void kill_rpc_helper(void)
{
    struct flock lock = {.l_type = F_WRLCK};
    int file = open(RPC_HELPER_PID_FILE, O_RDONLY | O_CLOEXEC);

    if (file < 0)
        return;
    if (fcntl(file, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK && lock.l_pid > 1) {
        kill(-lock.l_pid, SIGKILL);
        kill(lock.l_pid, SIGKILL);
    }
    close(file);
}

static bool stop_smbd(uint64_t timeout)
{
    smb.listening = false;
    process_stop(&smb.control, 0);
    if (!process_stop(&smb.smbd, timeout))
        return false;
    if (smb.has_run)
        kill_rpc_helper();
    smb.has_run = false;
    return true;
}

static void configure(void)
{
    json_t *shares = json_object_get(render_variables(), "shares");
    json_t *by_name = rows_index(shares, "name");

    if (!smb.closing) {
        smb.closing = json_array();
        prepare_directories();
    }
    rows_for_each (old, smb.shares) {
        const json_t *share = json_object_get(by_name, row_text(old, "name"));

        if (samba_terms_differ(old, share) || admits_fewer(old, share))
            json_array_append(smb.closing, old);
    }
    value_replace(&smb.shares, json_incref(shares));
    end_stale_sessions();
    if (smb.persistent != samba_needs_persistent_handles(shares)) {
        smb.persistent = !smb.persistent;
        smb.restarting = smb.smbd.pid;
        stop_smbd(2 * SECOND);
    }
    if (render_file("smb.conf", "/etc/samba/smb.conf",
                    json_pack("{s:b, s:b, s:b}", "persistent_handles", smb.persistent, "smb1",
                              row_flag(replica_table("cluster"), "smb1"), "lockout",
                              row_number(replica_table("cluster"), "lockout_attempts") > 0))) {
        process_stop(&smb.control, 0);
        smb.must_reload = true;
        /* A host's name may have moved to another address, which is no reason to disturb the others. */
        client_notes_end_sessions(is_not_admitted, by_name, smb.smbd.pid);
    }
    json_decref(by_name);
}

/* They would keep their files open. This waits for the packet rules, or the client would be back at once. */
static void end_blocked_sessions(void)
{
    if (smb.blocked == steering_blocked())
        return;
    value_replace(&smb.blocked, json_incref(steering_blocked()));
    client_notes_end_sessions(is_of_client, smb.blocked, smb.smbd.pid);
}

static bool smbd_answers(void)
{
    struct sockaddr_in address = {AF_INET, htons(SMB_PORT), {htonl(INADDR_LOOPBACK)}, {0}};
    struct timeval timeout = {.tv_usec = 10000};
    int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    setsockopt(probe, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);

    bool answers = connect(probe, (struct sockaddr *)&address, sizeof address) == 0;

    close(probe);
    return answers;
}

static void pass_on_changes(void)
{
    const json_t *closing = json_array_get(smb.closing, 0);

    if (smb.must_reload)
        smb.must_reload = !process_run_once(&smb.control, COMMAND("smbcontrol", "smbd", "reload-config"));
    if (smb.must_reload || !closing)
        return;
    if (process_run_once(&smb.control,
                         COMMAND("smbcontrol", "--", "smbd", "close-share", row_text(closing, "name")))) {
        /* To smbd, a home that is reached under its user's name is a share of its own. */
        if (row_flag(closing, "homes"))
            client_notes_end_sessions(is_in_share, closing, smb.smbd.pid);
        json_array_remove(smb.closing, 0);
        event_loop_run_within(0);
    }
}

static void keep_smbd(void)
{
    if (!smb.smbd.pid) {
        stop_smbd(0);
        smb.must_reload = false;
        json_array_clear(smb.closing);
        smb.listen_by = monotonic_now() + START_TIME * (1 + (uint64_t)quorum_extra_seconds());
        if (ctdb_ready())
            smb.has_run = process_keep_running(&smb.smbd,
                                               COMMAND("smbd", "-F", "--no-process-group", "--debug-stdout"));
    } else if (!smb.listening && monotonic_now() > smb.listen_by) {
        /* It waits for ever on a call that CTDB has dropped. */
        if (!smb.smbd.stopping)
            log_error("smbd is stuck, and is restarted with CTDB");
        stop_smbd(0);
        ctdb_stop();
    } else if (!smb.listening) {
        smb.listening = !smb.smbd.stopping && smbd_answers();
    }
    smb.restarting &= !smb.listening;
    if (smb.listening && !daemon_is_behind())
        pass_on_changes();
}

void smb_reconcile(bool in_quorum, bool can_serve)
{
    if (!can_serve || smb.listening)
        smb.well_at = monotonic_now();
    if (in_quorum && json_array_size(replica_table("filesystems")) && !samba_older_head() &&
        (ctdb_running() || samba_versions_known()))
        ctdb_reconcile(smb.listening);
    else
        ctdb_stop();
    if (!can_serve || !ctdb_running()) {
        stop_smbd(0);
        return;
    }
    if (render_changed(&smb.rendered))
        configure();
    end_blocked_sessions();
    keep_smbd();
}

bool smb_stop(void)
{
    return stop_smbd(2 * SECOND) && ctdb_stop();
}

bool smb_ready(void)
{
    return smb.listening;
}

bool smb_failing(void)
{
    return samba_older_head() || (smb.well_at && monotonic_now() > smb.well_at + FAILING_AFTER);
}

bool smb_configured(void)
{
    if (!smb.listening)
        return !smb.restarting || smb_failing();
    return !smb.must_reload && !json_array_size(smb.closing);
}

void smb_report(json_t *report)
{
    json_object_set_new(report, "smb", json_boolean(smb.listening));
    samba_version_report(report);
    ctdb_report(report);
    reports_add_service(report, &smb.smbd);
}
