#include "appliance/services/addresses/keepalived.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/services/network/network.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/process.h"

#define KEEPALIVED_DIRECTORY RUN_DIRECTORY "/keepalived"

static const char CONF[] = KEEPALIVED_DIRECTORY "/keepalived.conf";
static const char PID_FILE[] = KEEPALIVED_DIRECTORY "/keepalived.pid";
static const char VRRP_PID_FILE[] = KEEPALIVED_DIRECTORY "/vrrp.pid";

static void on_output(struct process *process, const char *line);

static struct {
    struct process process;
    uint64_t rendered;
    json_t *addresses;
    bool must_reload;
    bool started; /* before that, SIGHUP would kill it */
} keepalived = {.process = {.name = "keepalived", .urgent = true, .on_output = on_output}};

static void on_output(struct process *process, const char *line)
{
    (void)process;
    if (strstr(line, "Startup complete"))
        keepalived.started = true;
}

void keepalived_allow(const char *address, bool allowed)
{
    char path[64];

    snprintf(path, sizeof path, KEEPALIVED_DIRECTORY "/%s", address);
    directory_make(KEEPALIVED_DIRECTORY, 0700);
    render_text(path, allowed ? "0\n" : "1\n", 0600);
}

static bool configure(void)
{
    json_t *peers = json_array();
    struct placement own = network_locate(row_text(replica_head(replica_self()), "address"));

    rows_for_each (head, replica_table("heads"))
        if (!head_id_equal(head_of(head), replica_self()))
            json_array_append(peers, head);
    return render_file("keepalived.conf", CONF,
                       json_pack("{s:O, s:o, s:s, s:s}", "addresses", keepalived.addresses, "peers", peers,
                                 "cluster_interface", own.interface, "directory", KEEPALIVED_DIRECTORY));
}

void keepalived_reconcile(const json_t *addresses)
{
    if (!json_array_size(addresses)) {
        process_stop(&keepalived.process, 0);
        return;
    }
    if (render_changed(&keepalived.rendered) || !json_equal(addresses, keepalived.addresses)) {
        value_replace(&keepalived.addresses, json_deep_copy(addresses));
        keepalived.must_reload |= configure();
    }
    if (!keepalived.process.pid) {
        unlink(PID_FILE);
        unlink(VRRP_PID_FILE);
    }
    if (process_keep_running(&keepalived.process,
                             COMMAND("keepalived", "--dont-fork", "--dont-respawn", "--vrrp", "--log-console",
                                     "--no-syslog", "--use-file", CONF, "--pid", PID_FILE, "--vrrp_pid",
                                     VRRP_PID_FILE)))
        keepalived.must_reload = keepalived.started = false;
    if (keepalived.must_reload && keepalived.started) {
        process_signal(&keepalived.process, SIGHUP);
        keepalived.must_reload = false;
    }
}

bool keepalived_stopped(void)
{
    return !keepalived.process.pid;
}

void keepalived_report(json_t *report)
{
    reports_add_service(report, &keepalived.process);
}
