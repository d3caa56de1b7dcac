#include "appliance/services/nfs.h"

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "appliance/config/rows.h"
#include "appliance/config/words.h"
#include "appliance/services/network.h"
#include "appliance/services/places.h"
#include "appliance/services/render.h"
#include "appliance/services/turn.h"
#include "base/log.h"

#define START_TIME (60 * SECOND)
#define RELOAD_TIME (20 * SECOND)

/* Without D-Bus, its log is the only place where Ganesha says that it has started or reloaded. */
static void heard(struct process *process, const char *line)
{
    struct nfs_server *server = CONTAINER_OF(process, struct nfs_server, process);

    if (strstr(line, "NFS SERVER INITIALIZED")) {
        server->listening = true;
        process_relax(process);
    }
    if (strstr(line, "Reread exports complete"))
        server->reloading_until = 0;
}

static void start(struct nfs_server *server, const char *address, const char *interface, const char *conf,
                  const char *records)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);

    /* The epoch is the write verifier. In microseconds, it differs from that of any start before. */
    char *epoch = text_format("%ld", now.tv_sec * 1000000 + now.tv_nsec / 1000);
    char *program = text_format("%s/lernas-serve-nfs", row_text(render_variables(), "program_directory"));
    char *mtu = text_format("%d", network_mtu(interface));
    char *outside = text_format("/proc/%d/ns/net", getpid());

    snprintf(server->name, sizeof server->name, "ganesha-%s", address);
    server->process.name = server->name;
    server->process.namespaces = CLONE_NEWNET | CLONE_NEWNS | CLONE_NEWPID;
    server->process.heard = heard;
    server->process.urgent = true;
    server->listening = server->must_reload = false;
    server->reloading_until = 0;
    process_keep(&server->process, COMMAND(program, address, outside, mtu, conf, records, epoch));
    free(outside);
    free(mtu);
    free(program);
    free(epoch);
}

void nfs_keep(struct nfs_server *server, const char *address, const char *interface)
{
    char conf[64];
    char records[64];

    snprintf(conf, sizeof conf, RUN_DIRECTORY "/ganesha-%s.conf", address);
    snprintf(records, sizeof records, RECORDS_DIRECTORY "/%s", address);
    if (render_news(&server->rendered))
        server->must_reload |= render_file(
            "ganesha.conf", conf, json_pack("{s:s, s:s}", "address", address, "recovery_root", records));
    if (!server->process.pid)
        start(server, address, interface, conf, records);
    if (!server->process.pid || server->process.stopping)
        return;

    uint64_t now = turn_now();

    if (server->listening ? server->reloading_until && now > server->reloading_until
                          : now > server->process.started + START_TIME) {
        log_error("%s is stuck, and is restarted", server->name);
        process_stop(&server->process, 0);
    } else if (server->listening && server->must_reload && !server->reloading_until) {
        server->must_reload = false;
        server->reloading_until = now + RELOAD_TIME;
        process_signal(&server->process, SIGHUP);
    }
}

bool nfs_stop(struct nfs_server *server)
{
    server->rendered = 0;
    return process_stop(&server->process, 0);
}

bool nfs_listening(const struct nfs_server *server)
{
    return server->process.pid && !server->process.stopping && server->listening;
}

bool nfs_configured(const struct nfs_server *server)
{
    return !server->process.pid || (!server->must_reload && !server->reloading_until);
}
