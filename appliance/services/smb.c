#include "appliance/services/smb.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/services/local_socket.h"
#include "appliance/services/render.h"
#include "appliance/services/replica.h"
#include "appliance/services/reports.h"
#include "appliance/services/turn.h"

#define CTDB_SOCKET "/run/ctdb/ctdbd.socket"
#define RPC_HELPER_PID_FILE "/run/samba/samba-dcerpcd.pid"
#define FAILING_AFTER (20 * SECOND)

enum { SMB_PORT = 445 };

static struct {
    struct process ctdbd;
    struct process smbd;
    struct process control;
    struct process nodes;
    uint64_t rendered;
    json_t *shares;  /* as they were last rendered */
    json_t *closing; /* names of shares whose clients are to be disconnected */
    bool must_reload;
    bool must_reload_nodes;
    bool has_run;
    bool listening;
    uint64_t well_at;
} smb = {.ctdbd.name = "ctdbd", .smbd.name = "smbd", .control.name = "smbcontrol", .nodes.name = "ctdb"};

static void prepare_directories(void)
{
    static const char *const directories[] = {
        "/etc/ctdb/events/legacy", "/etc/samba",       "/run/ctdb",           "/run/samba",
        "/var/lib/ctdb/volatile",  "/var/cache/samba", "/var/lib/ctdb/state", "/var/lib/ctdb/persistent",
        "/var/lib/samba/private",  "/var/log/samba",   "/var/log/ctdb",
    };
    glob_t scripts;

    for (size_t i = 0; i < COUNT_OF(directories); i++)
        directory_make(directories[i], 0755);
    /* As "ctdb event script disable" does: the scripts that Debian enables would manage the head's addresses.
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

/* smbd settles a client's rights when it connects to a share, so a change to them takes a new connection. */
static bool access_differs(const json_t *old, const json_t *share)
{
    static const char *const fields[] = {"export_id", "smb", "networks", "read_only", "smb_encryption"};

    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (!json_equal(json_object_get(old, fields[i]), json_object_get(share, fields[i])))
            return true;
    return false;
}

static void configure(void)
{
    json_t *shares = json_object_get(render_variables(), "shares");

    if (!smb.closing) {
        smb.closing = json_array();
        prepare_directories();
    }
    rows_for_each (old, smb.shares)
        if (access_differs(old, rows_find(shares, "name", row_text(old, "name"))))
            json_array_append(smb.closing, json_object_get(old, "name"));
    value_replace(&smb.shares, json_incref(shares));
    render_file("ctdb.conf", "/etc/ctdb/ctdb.conf", NULL);
    render_file("ctdb.tunables", "/etc/ctdb/ctdb.tunables", NULL);
    if (write_nodes()) {
        process_stop(&smb.nodes, 0);
        smb.must_reload_nodes = true;
    }
    if (render_file("smb.conf", "/etc/samba/smb.conf", NULL)) {
        process_stop(&smb.control, 0);
        smb.must_reload = true;
    }
}

/* smbd starts it outside its process group. The lock on the file, unlike the number in it, cannot be stale.
 */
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

static bool stop_smbd(uint64_t patience)
{
    smb.listening = false;
    process_stop(&smb.control, 0);
    if (!process_stop(&smb.smbd, patience))
        return false;
    if (smb.has_run)
        kill_rpc_helper();
    smb.has_run = false;
    return true;
}

static bool ctdb_answers(void)
{
    int probe = local_socket_connect(CTDB_SOCKET, SOCK_NONBLOCK);

    if (probe >= 0)
        close(probe);
    return probe >= 0;
}

static bool smbd_answers(void)
{
    struct sockaddr_in address = {AF_INET, htons(SMB_PORT), {htonl(INADDR_LOOPBACK)}, {0}};
    struct timeval patience = {.tv_usec = 10000};
    int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    setsockopt(probe, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);

    bool answers = connect(probe, (struct sockaddr *)&address, sizeof address) == 0;

    close(probe);
    return answers;
}

static void pass_on_changes(void)
{
    const char *closing = json_string_value(json_array_get(smb.closing, 0));

    if (smb.must_reload)
        smb.must_reload = !process_errand(&smb.control, COMMAND("smbcontrol", "smbd", "reload-config"));
    if (smb.must_reload || !closing)
        return;
    if (process_errand(&smb.control, COMMAND("smbcontrol", "--", "smbd", "close-share", closing))) {
        json_array_remove(smb.closing, 0);
        turn_within(0);
    }
}

static void keep_smbd(void)
{
    if (!smb.smbd.pid) {
        stop_smbd(0);
        smb.must_reload = false;
        json_array_clear(smb.closing);
        if (ctdb_answers())
            smb.has_run =
                process_keep(&smb.smbd, COMMAND("smbd", "-F", "--no-process-group", "--debug-stdout"));
    } else if (!smb.listening) {
        smb.listening = !smb.smbd.stopping && smbd_answers();
    }
    if (smb.listening)
        pass_on_changes();
}

void smb_tend(bool in_quorum, bool can_serve)
{
    if (!can_serve || smb.listening)
        smb.well_at = turn_now();
    if (!in_quorum || !can_serve || !smb.ctdbd.pid)
        stop_smbd(0);
    if (!in_quorum || !json_array_size(replica_table("filesystems"))) {
        process_stop(&smb.ctdbd, 0);
        return;
    }
    if (render_news(&smb.rendered))
        configure();
    if (process_keep(&smb.ctdbd, COMMAND("ctdbd", "--interactive")))
        smb.must_reload_nodes = false;
    /* It fails until every node has the new file, and is tried again. */
    if (smb.must_reload_nodes && process_errand(&smb.nodes, COMMAND("ctdb", "reloadnodes")))
        smb.must_reload_nodes = false;
    if (can_serve && smb.ctdbd.pid)
        keep_smbd();
}

bool smb_stop(void)
{
    process_stop(&smb.nodes, 0);
    return stop_smbd(2 * SECOND) && process_stop(&smb.ctdbd, 0);
}

bool smb_ready(void)
{
    return smb.listening;
}

bool smb_failing(void)
{
    return smb.well_at && turn_now() > smb.well_at + FAILING_AFTER;
}

bool smb_configured(void)
{
    return !smb.listening || (!smb.must_reload && !json_array_size(smb.closing));
}

void smb_report(json_t *report)
{
    json_object_set_new(report, "smb", json_boolean(smb.listening));
    reports_add_service(report, &smb.ctdbd);
    reports_add_service(report, &smb.smbd);
}
