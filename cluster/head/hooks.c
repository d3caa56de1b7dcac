#include "head/hooks.h"

#include "head/cache/block_map.h"
#include "head/cache/groups.h"
#include "head/clients/locks.h"
#include "head/clients/watches.h"
#include "head/disks/monitor.h"
#include "head/disks/probes.h"
#include "head/io/log.h"
#include "head/io/snapshot_barrier.h"
#include "head/mount/mount.h"
#include "head/recall.h"
#include "head/role_manager.h"
#include "head/space/allocator.h"
#include "head/space/quota_reservation.h"
#include "head/tasks.h"
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"

static void report(const struct mount *mount, wire_hello *hello)
{
    tokens_report(mount, hello);
    allocator_report(mount, hello);
    head_tasks_report(mount, hello);
    locks_report(mount, hello);
    watches_report(mount, hello);
    quota_reservations_report(mount, hello);
}

static void take_message(struct mount *mount, wire_downward *message)
{
    switch (message->kind) {
    case DOWN_WELCOME:
        watches_server_changed(mount);
        snapshot_barrier_end(mount);
        break;
    case DOWN_RECALL:
        recall_start(mount, &message->as.recall);
        break;
    case DOWN_NOTICE:
        watches_take_notice(mount, &message->as.notice);
        break;
    case DOWN_LOCK_BROKEN:
        locks_broken(mount, &message->as.broken);
        break;
    case DOWN_DELEGATION:
        locks_recall_delegation(mount, &message->as.delegation);
        break;
    case DOWN_BARRIER_END:
        snapshot_barrier_end(mount);
        break;
    case DOWN_VACATE:
        log_leave_chunk(mount, message->as.chunk);
        allocator_vacate_soon(mount, message->as.chunk);
        break;
    case DOWN_TASK:
        head_tasks_start(mount, &message->as.task);
        break;
    case DOWN_TASK_VERDICT:
        head_tasks_take_verdict(mount, &message->as.verdict);
        break;
    default:
        break;
    }
}

static void lose_server(struct mount *mount)
{
    tokens_server_lost(mount);
    head_tasks_server_lost(mount);
}

const struct uplink_hooks uplink_hooks_of_head = {
    .report = report,
    .take_grants = tokens_take_grants,
    .settle_grants = tokens_settle_grants,
    .message = take_message,
    .disconnected = lose_server,
};

static void follow_disk_table(struct mount *mount)
{
    maps_drop(mount);
    group_cache_drop(mount);
    by_products_drop(&mount->head->by_products);
    log_close_soon(mount);
    if (role_manager_server(mount))
        mds_disk_table_changed(role_manager_server(mount));
}

const struct disk_monitor_hooks disk_monitor_hooks_of_head = {
    .table_changing = allocator_check_departures,
    .table_changed = follow_disk_table,
};

uint64_t head_answer_poll(void *head, uint64_t filesystem, uint64_t id)
{
    struct mount *mount = head_find_mount(head, filesystem);

    if (!mount || !mount->volume)
        return 0;
    if (id == POLL_RENEW_CONTROL)
        return mount->ready && role_manager_renew_control(mount);
    return probes_answer_poll(mount, id);
}
