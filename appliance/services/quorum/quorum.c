#include "appliance/services/quorum/quorum.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <time.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "membership/corosync.h"
#include "membership/release.h"

#define COROSYNC_CONF "/etc/corosync/corosync.conf"
#define COROSYNC_KEY RUN_DIRECTORY "/corosync.key"

/* A corosync that hangs tells nobody, so this head would go on holding what the others have taken over.
 * Another head's manager that hangs causes silence too, so this is longer than the manager's own watchdog. */
#define SILENCE_LIMIT (15 * SECOND)
#define WITHDRAWAL_TIME SECOND

/* How long a removed head is given to leave the ring by itself. */
#define LEAVING_TIME (5 * SECOND)

enum { GROUP_LEDGER, GROUP_ROLES, GROUP_REPORTS, GROUP_COUNT };

static const char *const group_names[GROUP_COUNT] = {"lernas-ledger", "lernas-roles", "lernas-reports"};

static struct {
    struct process corosync;
    struct process reload;
    uint64_t rendered;
    bool must_reload;
    json_t *nodes;        /* as last rendered */
    json_t *loaded_nodes; /* as corosync has them */
    bool omits_moved;
    head_set leavers; /* in the ring, but no longer in the configuration */
    uint64_t left_by;
    struct group *groups[GROUP_COUNT];
    struct members *members;
    bool caught_up;
    uint64_t open_at;
    uint64_t withdrawn_by;
} quorum = {.corosync = {.name = "corosync", .preload = "lib/corosync-timers.so"},
            .reload.name = "corosync-cfgtool"};

enum { TOKEN_MILLISECONDS = 500 };

/* With the backoff between them, the attempts take 6 s: longer than a new ring waits for the tie-breaker. */
enum { RELOAD_ATTEMPTS = 8 };

int64_t quorum_extra_seconds(void)
{
    /* corosync waits for the token, and then 1.2 times as long for a consensus. */
    return 3 * row_number(replica_table("cluster"), "patience");
}

bool quorum_expects_tie_breaker(void)
{
    json_t *heads = replica_table("heads");

    return json_array_size(heads) == 2 && row_flag(json_array_get(heads, 0), "joined") &&
           row_flag(json_array_get(heads, 1), "joined");
}

static void members_changed(void *context)
{
    (void)context;
    if (quorum.members && !members_quorate(quorum.members))
        quorum.caught_up = false;
    event_loop_wake();
}

static void close_groups(void)
{
    if (quorum.members)
        members_close(quorum.members);
    quorum.members = NULL;
    quorum.caught_up = false;
    replica_detach();
    reports_detach();
    for (int i = 0; i < GROUP_COUNT; i++) {
        if (quorum.groups[i]) {
            event_loop_unwatch(corosync_group_descriptor(quorum.groups[i]));
            corosync_group_close(quorum.groups[i]);
        }
        quorum.groups[i] = NULL;
    }
}

static uint64_t new_life(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static void open_groups(void)
{
    struct members_setup setup = {
        .self = {replica_self(), new_life()},
        .versions = release_running()->versions,
        .version_count = release_running()->count,
        .changed = members_changed,
    };

    for (int i = 0; i < GROUP_COUNT; i++) {
        if (corosync_group_open(group_names[i], &quorum.groups[i])) {
            quorum.groups[i] = NULL;
            close_groups();
            return;
        }
        event_loop_watch(corosync_group_descriptor(quorum.groups[i]));
    }
    if (!replica_attach(quorum.groups[GROUP_LEDGER])) {
        quorum.open_at = monotonic_now() + 10 * SECOND;
        close_groups();
        return;
    }
    quorum.members = members_open(quorum.groups[GROUP_ROLES], &setup);
    reports_attach(quorum.groups[GROUP_REPORTS]);
    event_loop_wake();
}

static void abandon(const char *why)
{
    log_warning("corosync %s", why);
    process_stop(&quorum.corosync, 0);
    close_groups();
}

void quorum_start_afresh(void)
{
    abandon("is restarted, so that this head leaves all its groups");
}

void quorum_listen(void)
{
    if (quorum.members && !quorum.corosync.pid)
        close_groups();
    for (int i = 0; quorum.members && i < GROUP_COUNT; i++)
        if (corosync_group_dispatch(quorum.groups[i]))
            abandon("has gone");
    if (quorum.members && reports_silence() > SILENCE_LIMIT + (uint64_t)quorum_extra_seconds() * SECOND)
        abandon("delivers nothing, and is restarted");
    /* What this head's services remember is stale, so it comes back as any lost head does: with new ones. */
    if (quorum.members && quorum_state(replica_self()) == MEMBER_DEAD && !members_refusal(quorum.members)) {
        log_warning("the other heads went on without this one");
        close_groups();
    }
    if (quorum.members && members_quorate(quorum.members) && replica_current())
        quorum.caught_up = true;
}

/* A head that is still joining does not count, or adding the second head would stop the first. It counts
 * itself, so that it is no quorum alone; and votequorum counts it from the moment that it is seen. */
static json_int_t expected_votes(void)
{
    json_int_t votes = quorum_expects_tie_breaker() ? 1 : 0;

    rows_for_each (head, replica_table("heads"))
        if (row_flag(head, "joined") || head_id_equal(head_of(head), replica_self()))
            votes++;
    return votes;
}

static void write_key(void)
{
    static const char PURPOSE[] = "corosync";
    uint8_t seed[randombytes_SEEDBYTES];
    uint8_t key[256];

    crypto_generichash(seed, sizeof seed, (const uint8_t *)PURPOSE, sizeof PURPOSE, replica_key(),
                       CLUSTER_KEY_SIZE);
    randombytes_buf_deterministic(key, sizeof key, seed);
    if (file_save(COROSYNC_KEY, key, sizeof key, 0400))
        log_error("%s cannot be written", COROSYNC_KEY);
}

/* corosync wants the same links on every node. */
static bool has_second_link(void)
{
    return !rows_find(replica_table("heads"), "second_address", "");
}

/* corosync takes no new address for a node that it knows. So such a head is left out of one reload. */
static bool has_moved(const json_t *head)
{
    const json_t *node = rows_find_number(quorum.loaded_nodes, "id", row_number(head, "id"));

    if (!quorum.corosync.pid || !node)
        return false;
    return !row_is(node, "address", row_text(head, "address")) ||
           (has_second_link() && *row_text(node, "second_address") &&
            !row_is(node, "second_address", row_text(head, "second_address")));
}

/* Heads may share a host name, or have each other's, so the other nodes are named by their addresses. So is
 * this one, if its name could be syntax: corosync.conf has no quoting. */
static json_t *nodes(void)
{
    static const char PLAIN[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.()";
    struct utsname machine;
    bool plain = uname(&machine) == 0 && !machine.nodename[strspn(machine.nodename, PLAIN)];
    json_t *list = json_array();

    rows_for_each (head, replica_table("heads")) {
        bool named = plain && head_id_equal(head_of(head), replica_self());

        quorum.omits_moved |= has_moved(head);
        if (has_moved(head))
            continue;
        json_array_append_new(list,
                              json_pack("{s:I, s:s, s:s, s:s}", "id", row_number(head, "id"), "address",
                                        row_text(head, "address"), "second_address",
                                        has_second_link() ? row_text(head, "second_address") : "",
                                        "host_name", named ? machine.nodename : row_text(head, "address")));
    }
    return list;
}

static void reload_anew(void)
{
    process_stop(&quorum.reload, 0);
    quorum.must_reload = true;
}

/* votequorum never expects fewer votes than the ring has, and does not lower them when the ring shrinks. So a
 * reload beside a removed head leaves too many expected, which can cost the quorum once that head has gone.
 * True while it is worth waiting for that; whether or not it was, another reload follows. */
static bool await_leavers(void)
{
    head_set ring = quorum.members ? corosync_group_ring(quorum.groups[GROUP_ROLES]) : 0;
    head_set leavers = ring;

    rows_for_each (head, replica_table("heads"))
        leavers &= ~head_bit(head_of(head));
    if (quorum.leavers & ~ring)
        reload_anew();
    if (leavers & ~quorum.leavers)
        quorum.left_by = monotonic_now() + LEAVING_TIME;
    quorum.leavers = leavers;
    return leavers && monotonic_now() < quorum.left_by;
}

static void configure(void)
{
    json_int_t token = TOKEN_MILLISECONDS + 1000 * row_number(replica_table("cluster"), "patience");
    json_t *extra = json_pack("{s:I, s:s, s:I, s:I}", "expected_votes", expected_votes(), "key_file",
                              COROSYNC_KEY, "token", token, "ping_timeout", 4 * token);

    json_object_set_new(extra, "tie_breaker", json_boolean(quorum_expects_tie_breaker()));
    json_object_set_new(extra, "second_link", json_boolean(has_second_link()));
    if (has_moved(replica_head(replica_self()))) {
        abandon("is restarted, on this head's new address");
        value_replace(&quorum.loaded_nodes, NULL);
    }
    value_replace(&quorum.nodes, nodes());
    json_object_set(extra, "nodes", quorum.nodes);
    write_key();
    if (render_file("corosync.conf", COROSYNC_CONF, extra) && quorum.corosync.pid)
        reload_anew();
}

static void note_loaded(void)
{
    quorum.must_reload = false;
    process_forget_failures(&quorum.reload);
    value_replace(&quorum.loaded_nodes, json_incref(quorum.nodes));
    if (quorum.omits_moved)
        quorum.rendered = 0;
    quorum.omits_moved = false;
}

/* Some changes corosync takes only at its start, such as a new address for an id that it knows. A head that
 * was cut off while one head was removed and another added meets that. */
static void reload(void)
{
    if (quorum.reload.failures >= RELOAD_ATTEMPTS) {
        abandon("refuses its new configuration, and is restarted");
        note_loaded();
        value_replace(&quorum.loaded_nodes, NULL);
    } else if (process_run_once(&quorum.reload, COMMAND("corosync-cfgtool", "-R"))) {
        note_loaded();
    }
}

void quorum_reconcile(void)
{
    if (!await_leavers() && render_changed(&quorum.rendered))
        configure();
    if (process_keep_running(&quorum.corosync, COMMAND("corosync", "-f")))
        note_loaded();
    if (quorum.must_reload && quorum.corosync.pid)
        reload();
    if (quorum.members || !quorum.corosync.pid || quorum.corosync.stopping)
        return;
    event_loop_run_within(20 * MILLISECOND);
    if (timer_due(&quorum.open_at, 20 * MILLISECOND))
        open_groups();
}

bool quorum_stop(void)
{
    if (quorum.members && !quorum.withdrawn_by) {
        members_withdraw(quorum.members);
        quorum.withdrawn_by = monotonic_now() + WITHDRAWAL_TIME;
    }
    if (quorum.members && quorum_has(replica_self()) && monotonic_now() < quorum.withdrawn_by)
        return false;
    close_groups();
    quorum.withdrawn_by = 0;
    process_stop(&quorum.reload, 0);
    return process_stop(&quorum.corosync, 3 * SECOND);
}

bool quorum_held(void)
{
    return quorum.caught_up && !members_refusal(quorum.members);
}

bool quorum_leading(void)
{
    return quorum_held() && members_settled(quorum_members()) &&
           head_id_equal(members_leader(quorum_members()), replica_self());
}

const char *quorum_obstacle(void)
{
    if (quorum.members && members_refusal(quorum.members))
        return members_refusal(quorum.members);
    return replica_obstacle() ? replica_obstacle() : "the membership is changing";
}

const char *quorum_refusal_of(struct head_id head)
{
    return quorum.members ? members_refusal_of(quorum.members, head) : NULL;
}

struct members *quorum_members(void)
{
    return quorum.members;
}

enum member_state quorum_state(struct head_id head)
{
    if (quorum.members)
        return members_state(quorum.members, head);
    return head_id_equal(head, replica_self()) ? MEMBER_NASCENT : MEMBER_DEAD;
}

bool quorum_has(struct head_id head)
{
    enum member_state state = quorum_state(head);

    return state == MEMBER_STABLE || state == MEMBER_LEADER || state == MEMBER_FOLLOWER;
}

struct role_state quorum_role(const char *role)
{
    return quorum_held() ? members_role(quorum.members, role) : (struct role_state){0};
}

bool quorum_holds(const char *role)
{
    return quorum_held() && head_id_equal(quorum_role(role).holder.head, replica_self());
}

void quorum_resign(const char *role)
{
    if (!quorum.members)
        return;
    members_retract(quorum.members, role);
    if (head_id_equal(members_role(quorum.members, role).holder.head, replica_self()))
        members_release(quorum.members, role);
}

void quorum_report(json_t *report)
{
    const struct version_range *versions = release_running()->versions;
    json_t *levels = json_object();

    for (size_t i = 0; quorum.members && i < release_running()->count; i++)
        json_object_set_new(levels, versions[i].subsystem,
                            json_pack("{s:i, s:i, s:i}", "lowest", versions[i].lowest, "highest",
                                      versions[i].highest, "running",
                                      members_level(quorum.members, versions[i].subsystem)));
    json_object_set_new(report, "levels", levels);
    reports_add_service(report, &quorum.corosync);
}
