#include "appliance/services/services.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/services/addresses/addresses.h"
#include "appliance/services/addresses/discovery.h"
#include "appliance/services/guards/guards.h"
#include "appliance/services/guards/reservations.h"
#include "appliance/services/identity/domain.h"
#include "appliance/services/identity/users.h"
#include "appliance/services/network/host_names.h"
#include "appliance/services/network/links.h"
#include "appliance/services/network/steering.h"
#include "appliance/services/nfs/records.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/smb/cluster_lock.h"
#include "appliance/services/smb/lockout.h"
#include "appliance/services/smb/smb.h"
#include "appliance/services/storage/boot_disk.h"
#include "appliance/services/storage/config_copies.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/unlocker.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"

#define HANDOVER_TIME (3 * SECOND)
#define LINGER_TIME (70 * SECOND)

enum phase { PHASE_RUNNING, PHASE_HANDING_OVER, PHASE_STOPPING, PHASE_LINGERING, PHASE_WITHDRAWING };

static struct {
    enum phase phase;
    uint64_t deadline;
    bool exiting;
    bool leaving;
    bool blocking;      /* its packet rules have had the blocked clients since it came into the quorum */
    int64_t generation; /* the latest that every service has taken up */
} head;

bool services_init(const char *state_directory, const char *log_directory, struct refusal *refusal)
{
    const char *directories[] = {RUN_DIRECTORY, state_directory, log_directory, "/etc/corosync"};

    for (size_t i = 0; i < COUNT_OF(directories); i++) {
        int error = directories[i] ? directory_make(directories[i], 0755) : 0;

        if (error)
            return refuse(refusal, NULL, "%s cannot be made: %s", directories[i], strerror(-error));
    }
    /* The descriptor stays open, and the lock held, for the life of the process. */
    if (flock(open(RUN_DIRECTORY, O_RDONLY | O_DIRECTORY | O_CLOEXEC), LOCK_EX | LOCK_NB))
        return refuse(refusal, NULL, "another lernas-manager runs on this head");
    if (!cluster_lock_init())
        return refuse(refusal, NULL, "%s cannot be made: %s", CLUSTER_LOCK_SOCKET, strerror(errno));
    processes_init(log_directory);
    daemon_init();
    volume_status_init();
    lockout_init();
    return replica_init(state_directory, refusal);
}

static void enter(enum phase phase, uint64_t time)
{
    head.phase = phase;
    head.deadline = monotonic_now() + time;
    event_loop_run_within(0);
}

void services_shut_down(void)
{
    head.exiting = true;
}

void services_leave_cluster(void)
{
    head.leaving = true;
    event_loop_wake();
}

static bool can_serve(void)
{
    return head.phase <= PHASE_HANDING_OVER && quorum_held() && daemon_ready() && records_mounted() &&
           steering_ready() && head.blocking && !domain_awaited();
}

static enum readiness readiness_of_head(bool leaving)
{
    if (!can_serve())
        return CANNOT_SERVE;
    return leaving ? LEAVING : SERVING;
}

/* Whether it is the first head in the quorum whose release knows hosts by name. */
static bool looks_up_names(void)
{
    rows_for_each (row, replica_table("heads"))
        if (quorum_has(head_of(row)) && row_flag(reports_of(head_of(row)), "admission"))
            return quorum_held() && head_id_equal(head_of(row), replica_self());
    return false;
}

static void serve(void)
{
    bool leaving = head.phase == PHASE_HANDING_OVER || row_flag(replica_head(replica_self()), "drained");

    if (replica_head(replica_self())) {
        quorum_reconcile();
        replica_reconcile();
    }
    links_reconcile();
    config_copies_reconcile();
    unlocker_reconcile();
    daemon_reconcile(reservations_admit());

    bool blocks_current = quorum_held() && steering_ready() && steering_block_clients();

    head.blocking = quorum_held() && (head.blocking || blocks_current);
    if (quorum_held()) {
        steering_copy_openings();
        users_reconcile();
        domain_reconcile();
        lockout_reconcile();
    }
    host_names_reconcile(looks_up_names());
    records_reconcile(quorum_held() && daemon_ready());
    addresses_reconcile(readiness_of_head(leaving));
    smb_reconcile(quorum_held() && steering_ready(),
                  head.blocking && daemon_ready() && !domain_just_changed());
    discovery_reconcile();
    /* A lernasd that is down will start with the new configuration, and holds nobody up. */
    if (blocks_current && (!daemon_status() || daemon_configured()) && !daemon_is_behind() &&
        unlocker_settled() && addresses_configured() && smb_configured() && domain_configured())
        head.generation = replica_generation();
}

/* Stops the file servers before lernasd, so that its flush covers all that they wrote. */
static bool stop_serving(void)
{
    addresses_reconcile(CANNOT_SERVE);
    if (!smb_stop() || !addresses_stopped() || !discovery_stop() || !domain_stop())
        return false;
    records_reconcile(false);
    return records_stopped() && daemon_stop();
}

/* When a whole cluster shuts down, the first head to finish must not take the quorum from one that still
 * flushes. */
static bool another_is_stopping(void)
{
    rows_for_each (row, replica_table("heads"))
        if (!head_id_equal(head_of(row), replica_self()) && row_flag(reports_of(head_of(row)), "stopping"))
            return quorum_held();
    return false;
}

/* False once the manager may exit. */
static bool withdraw(void)
{
    if (!guards_stop() || !quorum_stop())
        return true;
    if (head.leaving) {
        replica_forget();
        render_reconcile(daemon_filesystems());
        users_reconcile();
        domain_reconcile();
        head.leaving = false;
        head.generation = 0;
    }
    enter(PHASE_RUNNING, 0);
    return !head.exiting;
}

static bool take_step(void)
{
    bool late = monotonic_now() > head.deadline;

    switch (head.phase) {
    case PHASE_RUNNING:
        head.leaving |= replica_self().number && !replica_head(replica_self());
        if (!head.exiting && !head.leaving) {
            serve();
            break;
        }
        log_info(head.leaving ? "leaving the cluster" : "shutting down");
        enter(head.leaving ? PHASE_STOPPING : PHASE_HANDING_OVER, HANDOVER_TIME);
        break;
    case PHASE_HANDING_OVER:
        serve();
        if (late || !addresses_leaving())
            enter(PHASE_STOPPING, 0);
        break;
    case PHASE_STOPPING:
        if (stop_serving())
            enter(PHASE_LINGERING, LINGER_TIME);
        break;
    case PHASE_LINGERING:
        if (late || !another_is_stopping())
            enter(PHASE_WITHDRAWING, 0);
        break;
    case PHASE_WITHDRAWING:
        return withdraw();
    }
    return true;
}

static void publish_report(void)
{
    bool stopping = head.phase == PHASE_HANDING_OVER || head.phase == PHASE_STOPPING;
    json_t *report = json_pack("{s:I, s:b, s:b, s:i, s:{}}", "generation", head.generation, "ready",
                               can_serve(), "stopping", stopping, "filesystems",
                               (int)json_array_size(daemon_filesystems()), "services");

    json_object_set_new(report, "admission", json_true());
    quorum_report(report);
    links_report(report);
    guards_report(report);
    unlocker_report(report);
    daemon_report(report);
    boot_disk_report(report);
    config_copies_report(report);
    volume_status_report(report);
    records_report(report);
    smb_report(report);
    domain_report(report);
    discovery_report(report);
    addresses_report(report);
    reports_publish(report, daemon_figures());
}

bool services_reconcile(void)
{
    processes_poll();
    quorum_listen();
    render_reconcile(daemon_filesystems());
    if (head.phase != PHASE_WITHDRAWING)
        guards_reconcile();

    bool goes_on = take_step();

    cluster_lock_reconcile();
    publish_report();
    return goes_on;
}
