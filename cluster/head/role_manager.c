#include "head/role_manager.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "head/disks/monitor.h"
#include "head/io/write_behind.h"
#include "head/local_io.h"
#include "head/mount/mount.h"
#include "head/tasks.h"
#include "head/uplink/phase.h"
#include "head/uplink/uplink.h"
#include "store/epoch.h"
#include "volume/labels.h"

#define RELOCATION_TIMEOUT (30 * SECOND)
/* A head that has just begun to serve may have its offer still on the way. */
#define OFFER_PATIENCE (500 * MILLISECOND)

#define DRAIN_PAUSE (50 * MILLISECOND)
/* How long a head that cannot use the disks waits before it tries again. */
#define TROUBLE_PAUSE SECOND

struct role_manager {
    struct mds *mds;
    struct wait_group fiber;
    /* Among those who write this head's roots and journal, up to the start of a server. */
    struct mutex control;
    uint64_t terms; /* counts the attempts to start one */
};

static void pause_manager(struct mount *mount, uint64_t duration_ns)
{
    uint64_t deadline = clock_now() + duration_ns;

    while (!mount->left && condition_wait_until(&mount->head->changed, deadline))
        continue;
}

static bool find_disks(struct mount *mount)
{
    char reason[REASON_MAX];

    while (!mount->left &&
           volume_open(mount->config.id, mount->head->setup.self.head, &mount->volume, reason)) {
        mount_set_problem(mount, reason);
        pause_manager(mount, TROUBLE_PAUSE);
    }
    if (mount->volume)
        fiber_start(NULL, disk_monitor_run, mount);
    while (!mount->left && !mount->ready)
        condition_wait(&mount->head->changed);
    return !mount->left;
}

/* Where the last server may have been changing the disk table, the outcome must be known. */
static bool may_step_up(const struct mount *mount)
{
    return members_settled(mount->head->members) &&
           (disk_tables_settled(mount->head->disk_tables) || disk_table_at_rest(&mount->volume->disk_table));
}

static void step_down(struct mount *mount)
{
    struct mds *mds = mount->role_manager->mds;

    mount->role_manager->mds = NULL;
    if (mds) {
        mds_close(mds);
        log_info("filesystem \"%s\": handed the metadata server's role on", mount->config.name);
    }
    members_release(mount->head->members, mount->role);
}

static void step_up(struct mount *mount)
{
    struct role_manager *manager = mount->role_manager;
    struct head *head = mount->head;
    struct mds_setup setup = {mount->volume,
                              head->setup.self,
                              head->members,
                              mount->role,
                              head->disk_tables,
                              head->polls,
                              local_io_of(mount),
                              NULL,
                              head_tasks_totals(mount),
                              head->setup.eager};
    char reason[REASON_MAX];

    mutex_lock(&manager->control);
    manager->terms++;
    int error = head->setup.take_ownership
                    ? head->setup.take_ownership(head->setup.ownership_context, mount->volume, reason)
                    : 0;

    if (!error) {
        setup.warm = head_tasks_take_warm_cache(mount);
        error = mds_open(&setup, &manager->mds, reason);
    }
    mutex_unlock(&manager->control);
    mount_set_problem(mount, error ? reason : "");
    condition_wake(&head->changed);
    if (!error) {
        log_info("filesystem \"%s\": this head is now its metadata server", mount->config.name);
    } else if (error == -EAGAIN) {
        pause_manager(mount, DRAIN_PAUSE);
    } else {
        members_retract(head->members, mount->role);
        step_down(mount);
        pause_manager(mount, TROUBLE_PAUSE);
    }
}

/* A drained head takes the role only if nobody else would, and passes it on as soon as somebody does. */
static bool willing(const struct mount *mount, struct role_state role)
{
    const struct head *head = mount->head;

    if (!head->config.drained)
        return true;
    for (struct head_id other = {1}; other.number <= HEAD_MAX; other.number++) {
        if (other.number < head->setup.self.head.number && members_offers(head->members, mount->role, other))
            return false;
    }
    return !role.holder.head.number && members_settled(head->members);
}

/* A head that was away may have missed a scrub, and nobody else may write its part of the control area. A bad
 * sector left there would stop a takeover once the mirror has lost its other disk. */
static void renew_control_once(void *argument)
{
    struct mount *mount = argument;

    while (!mount->left) {
        struct mds *mds = mount->role_manager->mds;

        if (mds ? mds_renew_control(mds) : role_manager_renew_control(mount))
            return;
        pause_manager(mount, TROUBLE_PAUSE);
    }
}

static void manage_role(struct mount *mount)
{
    struct members *members = mount->head->members;

    while (!mount->left) {
        struct role_state role = members_role(members, mount->role);
        bool mine = incarnation_equal(role.holder, mount->head->setup.self);

        if (willing(mount, role))
            members_offer(members, mount->role,
                          mount->head->config.drained ? UINT32_MAX : mount->config.rank);
        else
            members_retract(members, mount->role);
        if (!mine && role.holder.head.number &&
            !head_id_equal(members_heir(members, mount->role), mount->head->setup.self.head))
            head_tasks_drop_warm_cache(mount);
        if (mount->role_manager->mds && !mine)
            halt("filesystem \"%s\": the others have given its metadata server's role away",
                 mount->config.name);
        if (mine && role.successor.number)
            step_down(mount);
        else if (mine && !mount->role_manager->mds && may_step_up(mount))
            step_up(mount);
        else
            condition_wait(&mount->head->changed);
    }
    members_retract(members, mount->role);
    step_down(mount);
}

static void run(void *argument)
{
    struct mount *mount = argument;

    if (find_disks(mount)) {
        uplink_start(mount);
        fiber_start(NULL, write_behind_run, mount);
        fiber_start(NULL, renew_control_once, mount);
        manage_role(mount);
    }
    mount->ended = true;
}

struct role_manager *role_manager_start(struct mount *mount)
{
    struct role_manager *manager = memory_new(sizeof *manager);

    fiber_start(&manager->fiber, run, mount);
    return manager;
}

void role_manager_await_end(struct mount *mount)
{
    wait_group_wait(&mount->role_manager->fiber);
}

struct mds *role_manager_server(const struct mount *mount)
{
    return mount->role_manager->mds;
}

static bool renew_part(struct mount *mount, uint64_t terms, enum control_part part, uint64_t size)
{
    struct role_manager *manager = mount->role_manager;

    static const uint8_t zeros[BLOCK_BYTES];
    uint64_t offset = control_offset(&mount->volume->geometry, part, mount->head->setup.self.head);

    for (uint64_t done = 0; done < size && manager->terms == terms; done += CONTROL_RENEWAL_BYTES) {
        mutex_lock(&manager->control);
        if (manager->terms == terms)
            volume_control_renew(mount->volume, offset + done, MIN(CONTROL_RENEWAL_BYTES, size - done),
                                 zeros);
        mutex_unlock(&manager->control);
    }
    return manager->terms == terms;
}

static bool renew_spare_roots(struct mount *mount, uint64_t terms)
{
    struct role_manager *manager = mount->role_manager;

    mutex_lock(&manager->control);
    if (manager->terms == terms)
        epoch_renew_spare_roots(mount->volume, mount->head->setup.self.head);
    mutex_unlock(&manager->control);
    return manager->terms == terms;
}

/* A server that is starting or stopping has the role, though `mds` is NULL. */
bool role_manager_renew_control(struct mount *mount)
{
    struct role_manager *manager = mount->role_manager;
    const struct geometry *geometry = &mount->volume->geometry;
    struct incarnation self = mount->head->setup.self;
    uint64_t terms = manager->terms;

    return !incarnation_equal(members_role(mount->head->members, mount->role).holder, self) &&
           !mutex_held(&manager->control) && !manager->mds && epoch_superseded(mount->volume, self.head) &&
           renew_part(mount, terms, CONTROL_ROOTS, 2 * geometry->root_bytes) &&
           renew_spare_roots(mount, terms) &&
           renew_part(mount, terms, CONTROL_JOURNAL, geometry->journal_bytes);
}

int role_manager_relocate(struct mount *mount, struct head_id successor, char reason[REASON_MAX])
{
    struct head *head = mount->head;
    uint64_t deadline = clock_now() + RELOCATION_TIMEOUT;
    uint64_t offer_due = clock_now() + OFFER_PATIENCE;

    if (!head_id_valid(successor) || !*head->config.peers[successor.number].name) {
        snprintf(reason, REASON_MAX, "the cluster has no head %u", successor.number);
        return -ENOENT;
    }
    const char *name = head->config.peers[successor.number].name;

    while (uplink_status(mount).phase != PHASE_SERVING ||
           !head_id_equal(uplink_status(mount).server, successor)) {
        struct role_state role = members_role(head->members, mount->role);
        bool elected = head_id_equal(role.holder.head, successor);

        bool offers = elected || members_offers(head->members, mount->role, successor);

        if (!offers && condition_wait_until(&head->changed, offer_due))
            continue;
        if (!offers) {
            snprintf(reason, REASON_MAX,
                     "head \"%s\" cannot serve \"%s\": it is down, drained, or cannot use the disks", name,
                     mount->config.name);
            return -EHOSTDOWN;
        }
        if (!elected && role.holder.head.number && !role.successor.number)
            members_move(head->members, mount->role, successor);
        if (!condition_wait_until(&head->changed, deadline)) {
            snprintf(reason, REASON_MAX, "head \"%s\" has not taken \"%s\" over in time; see its log", name,
                     mount->config.name);
            return -ETIMEDOUT;
        }
    }
    return uplink_call(mount, &(wire_call){.arguments.kind = CALL_USAGE}, NULL, NULL, NULL);
}
