#include "appliance/services/nfs/nfs.h"

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/services/network/client_notes.h"
#include "appliance/services/network/connections.h"
#include "appliance/services/network/network.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"

#define START_TIME (60 * SECOND)
#define RELOAD_TIME (20 * SECOND)

/* A standby is started only this long after a server has stopped, so that the failover has the processors. */
#define STAND_BY_DELAY (2 * SECOND)

enum { PATH_SIZE = 64 };

/* Without D-Bus, its log is the only place where Ganesha says that it has started or reloaded. */
static void on_output(struct process *process, const char *line)
{
    struct nfs_server *server = CONTAINER_OF(process, struct nfs_server, process);

    if (server->step == NFS_PREPARING && strcmp(line, "standing by") == 0) {
        server->step = NFS_STANDING_BY;
        server->deadline = 0;
    } else if (server->step == NFS_STARTING && strstr(line, "NFS SERVER INITIALIZED")) {
        server->step = NFS_LISTENING;
        server->restarting = false;
        server->deadline = 0;
        process_lower_priority(process);
    } else if (server->step == NFS_LISTENING && strstr(line, "Reread exports complete")) {
        server->deadline = 0;
    }
}

static void name_files(const char *address, char conf[PATH_SIZE], char records[PATH_SIZE])
{
    snprintf(conf, PATH_SIZE, RUN_DIRECTORY "/ganesha-%s.conf", address);
    snprintf(records, PATH_SIZE, RECORDS_DIRECTORY "/%s", address);
}

/* The socket outlasts a restart of Ganesha, so that clients who come meanwhile wait, and are not refused. */
static bool open_listener(struct nfs_server *server, const char *address)
{
    if (server->process.descriptor)
        return true;
    if (monotonic_now() < server->process.start_at)
        return false;

    int listener = network_listen(address, NFS_PORT);

    if (listener < 0) {
        log_error("%s cannot listen on port %d: %s; stop any other NFS server on this machine", server->name,
                  NFS_PORT, strerror(-listener));
        process_note_failure(&server->process);
        return false;
    }
    server->process.descriptor = listener;
    return true;
}

static void prepare(struct nfs_server *server, const char *address, const char *interface)
{
    char *program = text_format("%s/lernas-serve-nfs", row_text(render_variables(), "program_directory"));
    char *mtu = text_format("%d", network_mtu(interface));
    char *outside = text_format("/proc/%d/ns/net", getpid());
    char conf[PATH_SIZE];
    char records[PATH_SIZE];

    name_files(address, conf, records);
    client_notes_prepare(address);
    snprintf(server->name, sizeof server->name, "ganesha-%s", address);
    server->process.name = server->name;
    server->process.namespaces = CLONE_NEWNET | CLONE_NEWNS | CLONE_NEWPID;
    server->process.on_output = on_output;
    server->process.urgent = true;
    server->step = NFS_PREPARING;
    server->deadline = monotonic_now() + START_TIME;
    if (open_listener(server, address))
        process_keep_running(&server->process, COMMAND(program, address, outside, mtu, conf, records));
    free(outside);
    free(mtu);
    free(program);
}

static bool is_running(const struct nfs_server *server)
{
    return server->process.pid && !server->process.stopping;
}

void nfs_stand_by(struct nfs_server *server, const char *address, const char *interface)
{
    if (!server->process.pid && monotonic_now() >= server->stand_by_at)
        prepare(server, address, interface);
    if (is_running(server) && server->deadline && monotonic_now() > server->deadline) {
        log_error("%s is stuck, and is restarted", server->name);
        process_stop(&server->process, 0);
    }
}

static void signal_and_expect_reply(struct nfs_server *server, int signal, uint64_t time)
{
    server->must_reload = false;
    value_replace(&server->shares, json_incref(json_object_get(render_variables(), "shares")));
    server->deadline = monotonic_now() + time;
    process_signal(&server->process, signal);
}

static bool any_share_is_exported(void)
{
    rows_for_each (share, json_object_get(render_variables(), "shares"))
        if (row_flag(share, "nfs"))
            return true;
    return false;
}

static bool any_share_is_renamed(const struct nfs_server *server)
{
    json_t *names = rows_index(server->shares, "name");
    bool renamed = false;

    rows_for_each (share, json_object_get(render_variables(), "shares")) {
        int64_t id = row_number(share, "export_id");

        if (row_number(json_object_get(names, row_text(share, "name")), "export_id") != id)
            renamed |= row_flag(rows_find_number(server->shares, "export_id", id), "nfs");
    }
    json_decref(names);
    return renamed;
}

/* Ganesha loads the FSAL for its first export, and only while it starts can the FSAL raise its limit on
 * connections. One that has never had an export has no client to disturb. Nor can it change an export's path;
 * then its clients pause, as when the address moves. */
static void reload(struct nfs_server *server)
{
    if ((server->started_with_exports || !any_share_is_exported()) && !any_share_is_renamed(server)) {
        signal_and_expect_reply(server, SIGHUP, RELOAD_TIME);
        return;
    }
    server->restarting = true;
    process_stop(&server->process, 0);
}

void nfs_keep(struct nfs_server *server, const char *address, const char *interface)
{
    char conf[PATH_SIZE];
    char records[PATH_SIZE];

    name_files(address, conf, records);
    if (render_changed(&server->rendered))
        server->must_reload |= render_file(
            "ganesha.conf", conf, json_pack("{s:s, s:s}", "address", address, "recovery_root", records));
    server->stand_by_at = 0;
    nfs_stand_by(server, address, interface);
    if (!is_running(server))
        return;
    if (server->step == NFS_STANDING_BY) {
        log_info("%s takes over", server->name);
        server->step = NFS_STARTING;
        server->started_with_exports = any_share_is_exported();
        signal_and_expect_reply(server, SIGUSR1, START_TIME);
    } else if (server->step == NFS_LISTENING && server->must_reload && !server->deadline &&
               !daemon_is_behind()) {
        reload(server);
    }
}

bool nfs_stop(struct nfs_server *server)
{
    server->restarting = false;
    server->stand_by_at = monotonic_now() + STAND_BY_DELAY;
    if (server->process.descriptor)
        close(server->process.descriptor);
    server->process.descriptor = 0;
    return process_stop(&server->process, 0);
}

bool nfs_active(const struct nfs_server *server)
{
    return server->process.pid && server->step >= NFS_STARTING;
}

bool nfs_listening(const struct nfs_server *server)
{
    return is_running(server) && server->step == NFS_LISTENING;
}

bool nfs_configured(const struct nfs_server *server)
{
    if (server->restarting)
        return false;
    return !nfs_active(server) ||
           (!server->must_reload && (server->step == NFS_STARTING || !server->deadline));
}

pid_t nfs_pid(const struct nfs_server *server)
{
    return nfs_active(server) ? server->process.pid : 0;
}

bool nfs_stopped(const struct nfs_server *server)
{
    return !server->process.pid;
}

unsigned nfs_failures(const struct nfs_server *server)
{
    return server->process.failures;
}

void nfs_forget_failures(struct nfs_server *server)
{
    process_forget_failures(&server->process);
}

void nfs_report(const struct nfs_server *server, json_t *report)
{
    if (server->process.name)
        reports_add_service(report, &server->process);
}
