#include "appliance/services/ctdb.h"

#include <arpa/inet.h>
#include <glob.h>
#include <stdio.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/services/local_socket.h"
#include "appliance/services/quorum.h"
#include "appliance/services/render.h"
#include "appliance/services/replica.h"
#include "appliance/services/reports.h"
#include "appliance/services/turn.h"

#define CTDB_SOCKET "/run/ctdb/ctdbd.socket"
#define CTDB_CONNECTIONS "and ( sport = :4379 or dport = :4379 )"

enum { RELOAD_ATTEMPTS = 12 };

static struct {
    struct process daemon;
    struct process reload;
    struct process cutter;
    uint64_t rendered;
    json_t *nodes; /* the addresses that the running daemon knows */
    bool must_reload;
    bool has_run;
    bool connected[HEAD_MAX + 1];
} ctdb = {.daemon.name = "ctdbd", .reload.name = "ctdb", .cutter.name = "ss"};

static void prepare_directories(void)
{
    static const char *const directories[] = {
        "/etc/ctdb/events/legacy",  "/run/ctdb",     "/var/lib/ctdb/volatile", "/var/lib/ctdb/state",
        "/var/lib/ctdb/persistent", "/var/log/ctdb",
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

static void configure(void)
{
    prepare_directories();
    render_file("ctdb.conf", "/etc/ctdb/ctdb.conf", NULL);
    render_file("ctdb.tunables", "/etc/ctdb/ctdb.tunables", NULL);
    if (write_nodes()) {
        process_stop(&ctdb.reload, 0);
        ctdb.must_reload = true;
    }
}

static void note_nodes_loaded(void)
{
    value_replace(&ctdb.nodes, json_array());
    rows_for_each (head, replica_table("heads"))
        json_array_append(ctdb.nodes, json_object_get(head, "address"));
    ctdb.must_reload = false;
    ctdb.reload.failures = 0;
}

/* A ctdbd that another refuses as a stranger connects again without a pause, at real-time priority. */
static bool is_expected(void)
{
    rows_for_each (head, replica_table("heads")) {
        const json_t *report = reports_of(head_of(head));
        const json_t *nodes = json_object_get(report, "ctdb_nodes");

        if (quorum_has(head_of(head)) &&
            (!report || (nodes && !list_has(nodes, row_text(replica_head(replica_self()), "address")))))
            return false;
    }
    return true;
}

/* A reload fails until every node has the new file, and a ctdbd that has only just started ignores one. */
static void reload_nodes(bool in_use)
{
    if (!in_use || ctdb.reload.failures >= RELOAD_ATTEMPTS)
        ctdb_stop();
    else if (process_errand(&ctdb.reload, COMMAND("ctdb", "reloadnodes")))
        note_nodes_loaded();
}

/* CTDB would take three seconds more to give up on a head that membership has lost, but it believes a closed
 * connection at once. */
static void cut_off_lost_heads(void)
{
    rows_for_each (head, replica_table("heads")) {
        bool *connected = &ctdb.connected[head_of(head).number];

        if (quorum_has(head_of(head))) {
            *connected = true;
        } else if (*connected && !ctdb.cutter.pid) {
            *connected = ctdb.cutter.succeeded = false;
            process_errand(&ctdb.cutter, COMMAND("ss", "--kill", "--tcp", "--numeric", "--no-header", "dst",
                                                 row_text(head, "address"), CTDB_CONNECTIONS));
        }
    }
}

void ctdb_tend(bool in_use)
{
    if (render_news(&ctdb.rendered))
        configure();
    if (ctdb.daemon.pid) {
        cut_off_lost_heads();
        if (ctdb.must_reload)
            reload_nodes(in_use);
    } else if (ctdb.has_run) {
        ctdb.has_run = false;
        turn_within(0);
    } else if (is_expected() && process_keep(&ctdb.daemon, COMMAND("ctdbd", "--interactive"))) {
        ctdb.has_run = true;
        note_nodes_loaded();
    }
}

bool ctdb_stop(void)
{
    process_stop(&ctdb.reload, 0);
    return process_stop(&ctdb.daemon, 0);
}

bool ctdb_running(void)
{
    return ctdb.daemon.pid && !ctdb.daemon.stopping;
}

bool ctdb_answers(void)
{
    int probe = local_socket_connect(CTDB_SOCKET, SOCK_NONBLOCK);

    if (probe >= 0)
        close(probe);
    return probe >= 0;
}

void ctdb_report(json_t *report)
{
    if (ctdb_running())
        json_object_set(report, "ctdb_nodes", ctdb.nodes);
    reports_add_service(report, &ctdb.daemon);
}
