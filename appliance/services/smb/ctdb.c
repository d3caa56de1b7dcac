#include "appliance/services/smb/ctdb.h"

#include <arpa/inet.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/services/network/steering.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/smb/cluster_lock.h"
#include "appliance/services/smb/samba_version.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"

#define CTDB_CONNECTIONS "and ( sport = :4379 or dport = :4379 )"

/* A leader that has just won may still time out on its predecessor. */
#define NEW_LEADER_TIME (3 * SECOND)

/* The leader looks for new nodes once a second. */
#define RECOVERY_DUE_TIME (1500 * MILLISECOND)

enum { RELOAD_ATTEMPTS = 12 };

static void on_output(struct process *process, const char *line);

static struct {
    struct process daemon;
    struct process reload;
    struct process cutter;
    struct process recovery;
    uint64_t rendered;
    uint64_t recover_at; /* 0: a recovery has begun since a node last connected */
    json_t *nodes;       /* the heads, as the running daemon knows them */
    bool must_reload;
    bool has_run;
    bool recovered;
    bool connected[HEAD_MAX + 1];
} ctdb = {
    .daemon = {.name = "ctdbd", .on_output = on_output},
    .reload.name = "ctdb",
    .cutter = {.name = "ss", .urgent = true},
    .recovery.name = "ctdb",
};

static void on_output(struct process *process, const char *line)
{
    (void)process;
    /* A ctdbd that holds the lock and yet waits for a leader has believed a stale claim of another's. Its
     * elections then end at once with nobody elected, and everybody else's fail, for ever. Losing the lock
     * frees it. */
    if (strstr(line, "Leader broadcast timeout"))
        cluster_lock_revoke(NEW_LEADER_TIME);
    if (strstr(line, ": connected to "))
        ctdb.recover_at = monotonic_now() + RECOVERY_DUE_TIME;
    if (strstr(line, "Recovery has started"))
        ctdb.recover_at = 0;
    if (strstr(line, "Set runstate to STARTUP")) {
        ctdb.recovered = true;
        event_loop_run_within(0);
    }
}

static void prepare_directories(void)
{
    static const char *const directories[] = {
        "/etc/ctdb/events/legacy",  "/run/ctdb",     "/run/ctdb/volatile", "/var/lib/ctdb/state",
        "/var/lib/ctdb/persistent", "/var/log/ctdb", "/run/samba",         "/run/samba/ctdb",
    };
    glob_t scripts;

    for (size_t i = 0; i < COUNT_OF(directories); i++)
        directory_make(directories[i], 0755);
    /* As "ctdb event script disable" does. The scripts that Debian enables would manage the head's addresses.
     */
    if (glob("/etc/ctdb/events/legacy/*.script", 0, NULL, &scripts))
        return;
    for (size_t i = 0; i < scripts.gl_pathc; i++)
        unlink(scripts.gl_pathv[i]);
    globfree(&scripts);
}

/* A node's number is its line, and the file may never get shorter, so every possible head has a line. */
static bool write_nodes(void)
{
    char text[HEAD_MAX * (INET_ADDRSTRLEN + 1)];
    size_t length = 0;

    for (struct head_id head = {1}; head_id_valid(head); head.number++)
        length +=
            (size_t)snprintf(text + length, sizeof text - length, "%.15s\n",
                             replica_head(head) ? row_text(replica_head(head), "address") : "# 0.0.0.0");
    return render_text("/etc/ctdb/nodes", text, 0644);
}

/* CTDB shuts down unless its lock's command is the same text on every head, wherever each release is
 * installed. */
static void link_lock_helper(void)
{
    char *helper = installed_path("bin/lernas-cluster-lock");
    const char *fresh = CLUSTER_LOCK_HELPER ".new";

    unlink(fresh);
    if (symlink(helper, fresh) || rename(fresh, CLUSTER_LOCK_HELPER))
        log_error(CLUSTER_LOCK_HELPER ": %m");
    free(helper);
}

static json_t *timeout_variables(void)
{
    return json_pack("{s:I, s:b}", "silent_seconds", 2 + (json_int_t)quorum_extra_seconds(), "patient",
                     quorum_extra_seconds() > 0);
}

static void configure(void)
{
    prepare_directories();
    link_lock_helper();
    render_file("ctdb.conf", "/etc/ctdb/ctdb.conf", timeout_variables());
    render_file("ctdb.tunables", "/etc/ctdb/ctdb.tunables", timeout_variables());
    if (write_nodes()) {
        /* A reload turns recoveries off on every node while it works. Killed, it leaves them off for 20 s. */
        process_ignore_result(&ctdb.reload);
        ctdb.must_reload = true;
    }
}

static void note_nodes_loaded(void)
{
    value_replace(&ctdb.nodes, json_incref(replica_table("heads")));
    ctdb.must_reload = false;
    process_forget_failures(&ctdb.reload);
}

/* "ctdb reloadnodes" refuses a node whose address has changed. */
static bool a_node_has_moved(void)
{
    rows_for_each (node, ctdb.nodes) {
        const json_t *head = replica_head(head_of(node));

        if (head && !row_is(head, "address", row_text(node, "address")))
            return true;
    }
    return false;
}

/* A reload fails until every node has the new file, and a ctdbd that has only just started ignores one. */
static void reload_nodes(bool in_use)
{
    if (!in_use || a_node_has_moved() || ctdb.reload.failures >= RELOAD_ATTEMPTS)
        ctdb_stop();
    else if (process_run_once(&ctdb.reload, COMMAND("ctdb", "reloadnodes")))
        note_nodes_loaded();
}

static bool is_member(const json_t *head)
{
    return members_life(quorum_members(), head_of(head)) != 0;
}

/* A thawed head's ctdbd would speak as the leader that it was, before its manager has learned otherwise. And
 * one that this ctdbd refused as a stranger would connect again without a pause, at real-time priority. */
static bool admit_members(void)
{
    json_t *peers = json_array();

    rows_for_each (head, replica_table("heads"))
        if (head_id_equal(head_of(head), replica_self()) ||
            (is_member(head) && samba_same_as(head_of(head)) &&
             rows_find(ctdb.nodes, "address", row_text(head, "address"))))
            json_array_append(peers, json_object_get(head, "address"));

    bool done = steering_admit_to_ctdb(peers);

    json_decref(peers);
    return done;
}

/* CTDB would take three seconds more to give up on a head that membership has lost, but it believes a closed
 * connection at once. */
static void cut_off_lost_heads(void)
{
    rows_for_each (head, replica_table("heads")) {
        bool *connected = &ctdb.connected[head_of(head).number];

        if (is_member(head)) {
            *connected = true;
        } else if (*connected && !ctdb.cutter.pid) {
            *connected = false;
            process_ignore_result(&ctdb.cutter);
            process_run_once(&ctdb.cutter, COMMAND("ss", "--kill", "--tcp", "--numeric", "--no-header", "dst",
                                                   row_text(head, "address"), CTDB_CONNECTIONS));
        }
    }
}

/* The leader recovers the nodes that it reaches, whether or not they reach each other yet. Until they do, the
 * calls between them are dropped, and only another recovery sends them again. */
static void resend_dropped_calls(void)
{
    if (ctdb.recovered && ctdb.recover_at && monotonic_now() > ctdb.recover_at)
        process_run_once(&ctdb.recovery, COMMAND("ctdb", "recover"));
}

void ctdb_reconcile(bool in_use)
{
    if (render_changed(&ctdb.rendered))
        configure();
    if (ctdb.daemon.pid) {
        if (admit_members())
            cut_off_lost_heads();
        resend_dropped_calls();
        if (ctdb.must_reload)
            reload_nodes(in_use);
    } else if (ctdb.has_run) {
        ctdb.has_run = false;
        event_loop_run_within(0);
    } else if (process_keep_running(&ctdb.daemon, COMMAND("ctdbd", "--interactive"))) {
        ctdb.has_run = true;
        ctdb.recovered = false;
        ctdb.recover_at = 0;
        note_nodes_loaded();
    }
}

bool ctdb_stop(void)
{
    process_stop(&ctdb.reload, 0);
    process_stop(&ctdb.recovery, 0);
    return process_stop(&ctdb.daemon, 0);
}

bool ctdb_running(void)
{
    return ctdb.daemon.pid && !ctdb.daemon.stopping;
}

bool ctdb_ready(void)
{
    return ctdb_running() && ctdb.recovered;
}

void ctdb_report(json_t *report)
{
    reports_add_service(report, &ctdb.daemon);
}
