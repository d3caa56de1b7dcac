/* A head's life: joining, following its configuration and the membership, and leaving. */
#include "head/head.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "head/arbiter.h"
#include "head/cache/block_map.h"
#include "head/cache/dirty_files.h"
#include "head/cache/groups.h"
#include "head/cache/pages.h"
#include "head/clients/client.h"
#include "head/clients/locks.h"
#include "head/disks/monitor.h"
#include "head/hooks.h"
#include "head/io/log.h"
#include "head/io/readahead.h"
#include "head/io/snapshot_barrier.h"
#include "head/io/write_behind.h"
#include "head/listener.h"
#include "head/mount/config.h"
#include "head/mount/mount.h"
#include "head/peers/peer_reads.h"
#include "head/role_manager.h"
#include "head/space/allocator.h"
#include "head/space/quota_reservation.h"
#include "head/tasks.h"
#include "head/tokens/tokens.h"
#include "head/uplink/phase.h"
#include "head/uplink/uplink.h"
#include "membership/group_split.h"
#include "membership/release.h"

#define WITHDRAWAL_TIMEOUT (5 * SECOND)
#define USAGE_INTERVAL SECOND

/* What a page costs beside its bytes: its share of the records of pages, files, names and block maps. */
enum { PAGE_OVERHEAD = 768, PAGES_PER_FILE_SET = 6 };

/* About 400,000 files. The metadata server keeps a record for each, of every head. */
enum { FILE_SETS_MAX = 1 << 17 };

struct shm_header head_plan_cache(uint64_t bytes)
{
    uint32_t pages = (uint32_t)MIN(bytes / (BLOCK_BYTES + PAGE_OVERHEAD), UINT32_MAX - 1);

    return (struct shm_header){.page_count = pages,
                               .file_sets = MIN(pages / PAGES_PER_FILE_SET, FILE_SETS_MAX)};
}

static void membership_changed(void *context)
{
    struct head *head = context;

    if (!head->members)
        return;
    if (members_refusal(head->members))
        halt("the cluster refuses this head: %s", members_refusal(head->members));
    if (head->was_quorate && !members_quorate(head->members) && !head->flushed)
        halt("this head has lost its quorum");
    head->was_quorate |= members_settled(head->members);
    for (unsigned i = 0; i < head->mount_count; i++) {
        uplink_follow_role(head->mounts[i]);
        if (role_manager_server(head->mounts[i]))
            mds_membership_changed(role_manager_server(head->mounts[i]));
    }
    condition_wake(&head->changed);
}

static void disk_tables_changed(void *context)
{
    struct head *head = context;

    for (unsigned i = 0; i < head->mount_count; i++)
        disk_monitor_follow_table(head->mounts[i]);
    condition_wake(&head->changed);
}

/* So that a status never has to wait for the cluster. */
static void follow_usage(void *argument)
{
    struct mount *mount = argument;

    for (; !mount->leaving; fiber_sleep(USAGE_INTERVAL)) {
        wire_reply reply;

        quota_reservations_tidy(mount);
        if (uplink_call(mount, &(wire_call){.arguments.kind = CALL_USAGE}, &reply, NULL, NULL) == 0)
            mount->usage = *reply.usage;
        WIRE_FREE(wire_reply, &reply);
    }
}

static struct mount *add_mount(struct head *head, uint64_t filesystem)
{
    struct mount *mount = memory_new(sizeof *mount);

    mount->head = head;
    mount->cache = head->cache;
    mount->index = head->mount_count;
    snprintf(mount->role, sizeof mount->role, "mds/%016" PRIx64, filesystem);
    head->mounts[head->mount_count++] = mount;
    mount->uplink = uplink_new(&uplink_hooks_of_head, cache_lease_end(head->cache, mount->index));
    mount->disk_monitor = disk_monitor_new(mount, &disk_monitor_hooks_of_head);
    mount->allocator = allocator_new();
    mount->quota_reservations = quota_reservations_new();
    mount->block_maps = block_maps_new();
    mount->groups = group_cache_new();
    mount->dirty_files = dirty_files_new();
    mount->tokens = tokens_new();
    mount->log = head_log_new(mount);
    mount->snapshot_barrier = snapshot_barrier_new();
    mount->locks = head_locks_new();
    mount->tasks = head_tasks_new();
    mount->role_manager = role_manager_start(mount);
    fiber_start(NULL, follow_usage, mount);
    return mount;
}

/* A filesystem that is no longer listed cannot be found by name, and is let go at the next start. */
void head_configure(struct head *head, const struct head_config *config)
{
    head->config = *config;
    shm_set_admissions(cache_shared(head->cache), config->admissions, config->admission_count);
    peer_caches_configure(head->peer_caches, config->peer_cache_network,
                          config->peers[head->setup.self.head.number].address);
    for (unsigned i = 0; i < config->filesystem_count && !head->stopping; i++) {
        struct mount *mount = head_find_mount(head, config->filesystems[i].id);

        if (!mount && head->mount_count == FILESYSTEM_MAX)
            halt("more than %d filesystems have been served since this start", FILESYSTEM_MAX);
        if (!mount)
            mount = add_mount(head, config->filesystems[i].id);
        mount->config = config->filesystems[i];
    }
    condition_wake(&head->changed);
}

int head_start(const struct head_setup *setup, const struct head_config *config, struct head **started)
{
    enum { FOR_MEMBERS, FOR_DISK_TABLES, FOR_POLLS, FOR_PEER_CACHES, PARTS };
    struct group *groups[PARTS];

    json_set_alloc_funcs(memory_new, free); /* or it would leave out what it has no memory for */
    struct head *head = memory_new(sizeof *head);
    int error = listener_start(head, config->peers[setup->self.head.number].address);

    if (error) {
        free(head);
        return error;
    }
    head->setup = *setup;
    head->cache = cache_new(setup->cache_memory);
    head->arbiter = arbiter_new();
    head->readahead = readahead_new();
    head->token_budget = token_budget_new();
    head->clients = clients_new();
    group_split(setup->group, groups, PARTS);
    if ((error = disk_tables_open(groups[FOR_DISK_TABLES], setup->self.head, setup->ledger_store,
                                  disk_tables_changed, head, &head->disk_tables)))
        halt("cannot read the record of which disks are up to date: %s", strerror(-error));
    head->polls = polls_open(groups[FOR_POLLS], setup->self.head, head_answer_poll, head);
    head->peer_caches = peer_caches_new(groups[FOR_PEER_CACHES], setup->self.head, setup->cache_memory);
    head->peer_reads = peer_reads_new(head->peer_caches);
    fiber_start(NULL, arbiter_run, head);
    head->members =
        members_open(groups[FOR_MEMBERS], &(struct members_setup){.self = setup->self,
                                                                  .versions = release_running()->versions,
                                                                  .version_count = release_running()->count,
                                                                  .changed = membership_changed,
                                                                  .context = head});
    head_configure(head, config);
    *started = head;
    return 0;
}

/* The roles go last: when all heads stop together, each needs some server for its last flush. */
void head_stop(struct head *head)
{
    head->stopping = true;
    if (!head->was_quorate)
        return;
    wait_group_wait(&head->calls);
    for (unsigned i = 0; i < head->mount_count; i++) {
        flush_all(head->mounts[i]);
        head_tasks_await_writers(head->mounts[i]);
    }
    head->flushed = true;
    for (unsigned i = 0; i < head->mount_count; i++)
        uplink_say_goodbye(head->mounts[i]);
    for (unsigned i = 0; i < head->mount_count; i++)
        head->mounts[i]->left = true;
    condition_wake(&head->changed);
    for (unsigned i = 0; i < head->mount_count; i++)
        role_manager_await_end(head->mounts[i]);
    members_withdraw(head->members);
    uint64_t deadline = clock_now() + WITHDRAWAL_TIMEOUT;

    while (members_quorate(head->members) &&
           members_state(head->members, head->setup.self.head) != MEMBER_SHUT_DOWN &&
           condition_wait_until(&head->changed, deadline))
        continue;
}

const struct members *head_members(const struct head *head)
{
    return head->members;
}

const struct head_counters *head_counters(const struct head *head)
{
    return &head->counters;
}

const struct peer_caches *head_peer_caches(const struct head *head)
{
    return head->peer_caches;
}

const struct peer_reads *head_peer_reads(const struct head *head)
{
    return head->peer_reads;
}

const struct pool *head_memory_pools(const struct head *head)
{
    return arbiter_pools(head->arbiter);
}

bool head_disk_tables_repaired(const struct head *head)
{
    return disk_tables_repaired(head->disk_tables);
}

void head_declare_disk_lost(struct head *head, uint64_t filesystem, unsigned disk)
{
    struct mount *mount = head_find_mount(head, filesystem);

    if (mount)
        disk_monitor_declare_lost(mount, disk);
}

bool head_filesystem_status(const struct head *head, unsigned index, struct filesystem_status *status)
{
    if (index >= head->config.filesystem_count)
        return false;
    const struct mount *mount = head_find_mount(head, head->config.filesystems[index].id);

    if (!mount)
        return false;
    /* A lease is given while the server still waits for other heads; the first answer shows that it serves.
     */
    bool answered = mount->usage.blocks_total != 0;
    struct uplink_status uplink = uplink_status(mount);
    bool has_shadows = members_level(head->members, "filesystem") >= LEVEL_TASKS;
    const struct node_cache *warm = head_tasks_warm_cache(mount);
    const struct mds *server = role_manager_server(mount);

    *status = (struct filesystem_status){
        .config = &mount->config,
        .volume = mount->volume,
        .slow_heads = uplink.slow_heads,
        .server = members_role(head->members, mount->role).holder.head,
        .shadow = has_shadows ? members_heir(head->members, mount->role) : (struct head_id){0},
        .shadow_nodes = warm ? node_cache_count(warm) : 0,
        .reads_under_lock = server ? mds_reads_under_lock(server) : 0,
        .phase = answered ? uplink.phase : MIN(uplink.phase, PHASE_RETARGET),
        .in_outage = disk_monitor_in_outage(mount),
        .dispensable = disk_monitor_dispensable(mount),
        .problem = *mount->problem ? mount->problem : NULL,
        .usage = mount->usage,
    };
    return true;
}

void head_verify(const struct head *head)
{
    for (unsigned i = 0; i < head->mount_count; i++) {
        const struct mount *mount = head->mounts[i];

        allocator_verify(mount);
        tokens_verify(mount);
        log_verify(mount);
        if (role_manager_server(mount))
            mds_verify(role_manager_server(mount));
    }
}
