#include "appliance/services/storage/daemon.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/config/unlocked.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/gates.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/disk_names.h"
#include "appliance/services/storage/unlocker.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "lernas.h"

#define DAEMON_CONF RUN_DIRECTORY "/lernasd.json"
#define ASK_PERIOD (500 * MILLISECOND)
#define EAGER_ASK_PERIOD (20 * MILLISECOND)
#define EAGER_COPY_TIME (2 * SECOND)
#define FLUSH_TIME (60 * SECOND)

/* lernas_status never waits for a disk or a peer, so this much silence means that the event loop is stuck. */
#define HANG_LIMIT (20 * SECOND)

enum { DAEMON_PORT = 7420 };

/* What is known of one life of lernasd. */
struct life {
    json_t *status;
    json_t *filesystems;
    uint64_t loaded;  /* the version of its configuration that it has read */
    uint64_t kill_at; /* unless it answers first; 0: it is not being asked */
    bool refuses;     /* that version, and keeps an earlier one */
    bool has_records;
    bool ready;
    bool written_off; /* it has been killed, but has not gone */
};

static struct {
    struct process process;
    char *program;
    uint64_t rendered;
    int64_t copy_wanted; /* the generation in CONFIG_COPY_FILE */
    uint64_t copy_wanted_at;
    int64_t copy_generation; /* the one that its configuration names */
    uint64_t config_version;
    uint64_t rewrite_at; /* 0 unless its configuration could not be written */
    uint64_t lives;
    struct life life;
    uint64_t ask_at;
    uint64_t polls_begun;
    uint64_t polls_finished; /* the number of the last poll that has ended */
} lernasd = {.process.name = "lernasd"};

static json_t *describe_filesystems(void)
{
    json_t *filesystems = json_array();

    rows_for_each (filesystem, replica_table("filesystems")) {
        json_t *preferred = json_array();

        rows_for_each (name, json_object_get(filesystem, "preferred_heads")) {
            json_t *head = rows_find(replica_table("heads"), "name", json_string_value(name));

            json_array_append(preferred, json_object_get(head, "id"));
        }
        json_array_append_new(filesystems,
                              json_pack("{s:s, s:s, s:o}", "name", row_text(filesystem, "name"), "id",
                                        row_text(filesystem, "id"), "preferred_heads", preferred));
    }
    return filesystems;
}

static json_t *describe_heads(void)
{
    json_t *heads = json_array();

    rows_for_each (head, replica_table("heads"))
        json_array_append_new(heads, json_pack("{s:i, s:s, s:s}", "id", head_of(head).number, "name",
                                               row_text(head, "name"), "address", row_text(head, "address")));
    return heads;
}

static void configure(void)
{
    const json_t *cluster = replica_table("cluster");
    json_int_t cache = row_number(cluster, "cache_size");
    char *key_file = replica_path(STATE_CLUSTER_KEY);
    char *directory = replica_path("");
    json_t *config =
        json_pack("{s:i, s:i, s:s, s:s, s:s}", "head", replica_self().number, "port", DAEMON_PORT, "key_file",
                  key_file, "state_directory", directory, "socket", LERNAS_SOCKET);

    json_object_set_new(config, "cache_bytes",
                        json_integer(cache ? cache : sysconf(_SC_PHYS_PAGES) / 4 * sysconf(_SC_PAGESIZE)));
    json_object_set_new(config, "disk_patterns",
                        unlocked_patterns(json_object_get(cluster, "disk_patterns")));
    json_object_set_new(config, "drained", json_boolean(row_flag(replica_head(replica_self()), "drained")));
    json_object_set_new(config, "trace", json_boolean(row_flag(cluster, "trace")));
    json_object_set(config, "disk_timeout_seconds", json_object_get(cluster, "disk_timeout"));
    json_object_set(config, "peer_cache_network", json_object_get(cluster, "peer_cache_network"));
    lernasd.copy_generation = lernasd.copy_wanted;
    json_object_set_new(
        config, "config_copy",
        json_pack("{s:s, s:I}", "file", CONFIG_COPY_FILE, "generation", (json_int_t)lernasd.copy_generation));
    json_object_set_new(config, "heads", describe_heads());
    json_object_set_new(config, "filesystems", describe_filesystems());
    gates_describe(replica_settings(), config);

    char *text = json_dumps(config, JSON_INDENT(2));
    int written = file_update(DAEMON_CONF, text, 0600);

    lernasd.rewrite_at = written < 0 ? monotonic_now() + ASK_PERIOD : 0;
    if (written < 0)
        log_error("%s cannot be written: %s", DAEMON_CONF, strerror(-written));
    if (written > 0) {
        lernasd.config_version++;
        lernasd.ask_at = 0;
    }
    json_decref(config);
    free(text);
    free(directory);
    free(key_file);
}

static void end_life(void)
{
    json_decref(lernasd.life.status);
    json_decref(lernasd.life.filesystems);
    lernasd.life = (struct life){.filesystems = json_array(), .loaded = lernasd.config_version};
    lernasd.lives++;
}

static bool has_tried_all(void)
{
    const json_t *known = json_object_get(lernasd.life.status, "filesystems");

    rows_for_each (filesystem, replica_table("filesystems")) {
        const char *name = row_text(filesystem, "name");

        if (!list_has(lernasd.life.filesystems, name) &&
            row_is(rows_find(known, "name", name), "problem", ""))
            return false;
    }
    return lernasd.life.status;
}

static void name_by_own_path(json_t *disk)
{
    char *own = unlocked_disk(row_text(disk, "path"));

    if (own)
        json_object_update_new(disk, json_pack("{s:s, s:b}", "path", own, "encrypted", true));
    free(own);
}

static void take_status(json_t *status)
{
    struct life *life = &lernasd.life;

    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        rows_for_each (disk, json_object_get(filesystem, "disks"))
            name_by_own_path(disk);
    value_replace(&life->status, status);
    disk_names_learn(status);
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        if (row_flag(filesystem, "serving") && !list_has(life->filesystems, row_text(filesystem, "name")))
            json_array_append(life->filesystems, json_object_get(filesystem, "name"));
    life->ready |= life->has_records && has_tried_all();
}

/* One poll of lernasd. It is prepared and finished under the manager's lock, and run without it. */
struct status_poll {
    uint64_t life;
    uint64_t config_version;
    bool reload;
    bool refused;
    char *records_filesystem; /* if the records' share is to be made there */
    json_t *status;
    bool has_records;
};

static int run_poll(struct lernas *session, struct status_poll *poll)
{
    char reason[LERNAS_REASON_MAX] = "";
    char *text = NULL;
    int error = poll->reload ? lernas_reload(session, reason) : 0;

    poll->refused = error && error != -ENOTCONN;
    if (poll->refused)
        log_error("lernasd does not take its new configuration: %s", reason);
    if (poll->records_filesystem) {
        error = lernas_share_create(session, poll->records_filesystem, RECORDS_SHARE, 0700);
        poll->has_records = !error || error == -EEXIST;
        /* A filesystem that is full may refuse to try. */
        if (!poll->has_records)
            poll->has_records =
                !lernas_root(session, poll->records_filesystem, RECORDS_SHARE, &(struct lernas_handle){0});
    }
    error = lernas_status(session, &text);
    if (!error)
        poll->status = json_loads(text, 0, NULL);
    free(text);
    return error;
}

static struct status_poll prepare_poll(void)
{
    const char *first = row_text(json_array_get(replica_table("filesystems"), 0), "name");
    struct status_poll poll = {lernasd.lives, lernasd.config_version,
                               .reload = lernasd.life.loaded != lernasd.config_version};

    if (!lernasd.life.has_records && list_has(lernasd.life.filesystems, first))
        poll.records_filesystem = text_format("%s", first);
    else if (lernasd.life.status)
        lernasd.life.kill_at = monotonic_now() + HANG_LIMIT + (uint64_t)quorum_extra_seconds() * SECOND;
    return poll;
}

static void finish_poll(struct status_poll *poll)
{
    lernasd.life.kill_at = 0;
    if (poll->status && poll->life == lernasd.lives) {
        lernasd.life.loaded = poll->config_version;
        if (poll->reload)
            lernasd.life.refuses = poll->refused;
        lernasd.life.has_records |= poll->has_records;
        take_status(json_incref(poll->status));
        if (!reports_all_idle())
            event_loop_wake();
    }
    json_decref(poll->status);
    free(poll->records_filesystem);
}

bool daemon_is_metadata_server(const json_t *filesystem)
{
    return row_is(filesystem, "metadata_server", row_text(replica_head(replica_self()), "name"));
}

void daemon_set_config_copy(int64_t generation)
{
    lernasd.copy_wanted = generation;
    lernasd.copy_wanted_at = monotonic_now();
}

static bool is_writing_config_copy(void)
{
    rows_for_each (filesystem, json_object_get(lernasd.life.status, "filesystems"))
        if (daemon_is_metadata_server(filesystem) &&
            row_number(filesystem, "config_copy") < lernasd.copy_wanted)
            return monotonic_now() < lernasd.copy_wanted_at + EAGER_COPY_TIME;
    return false;
}

static bool is_settling(void)
{
    bool has_filesystem = json_array_size(lernasd.life.filesystems) > 0;

    return !daemon_configured() || (has_filesystem && !lernasd.life.has_records) || is_writing_config_copy();
}

static bool is_poll_due(void *unused)
{
    (void)unused;
    return lernasd.process.pid && monotonic_now() >= lernasd.ask_at;
}

static void *watch(void *unused)
{
    struct lernas *session = NULL;

    manager_lock();
    for (;;) {
        event_loop_await_until(is_poll_due, NULL);
        lernasd.ask_at = monotonic_now() + (is_settling() ? EAGER_ASK_PERIOD : ASK_PERIOD);

        struct status_poll poll = prepare_poll();
        uint64_t poll_number = ++lernasd.polls_begun;

        manager_unlock();
        if (!session && lernas_connect(LERNAS_SOCKET, &session))
            session = NULL;
        if (session && run_poll(session, &poll)) {
            lernas_disconnect(session);
            session = NULL;
        }
        manager_lock();
        finish_poll(&poll);
        lernasd.polls_finished = poll_number;
    }
    return unused;
}

void daemon_init(void)
{
    lernasd.program = installed_path("bin/lernasd");
    end_life();
    if (!thread_start(watch, NULL))
        abort();
}

/* Forgets what was known of a lernasd that has exited. True if it did so just now. */
static bool notice_exit(void)
{
    if (lernasd.process.pid || !lernasd.life.status)
        return false;
    end_life();
    event_loop_run_within(0);
    return true;
}

/* A lernasd that cannot be killed stays in its group and keeps its roles, which would hold up every head. */
static void write_off(void)
{
    log_error("lernasd cannot be killed; check this head's paths to its disks");
    end_life();
    lernasd.life.written_off = true;
    quorum_start_afresh();
}

void daemon_reconcile(bool may_start)
{
    if (notice_exit())
        return;
    if (process_outlives_kill(&lernasd.process) && !lernasd.life.written_off)
        write_off();
    if (!quorum_held()) {
        /* It has nobody to flush to, and it is about to exit by itself. */
        process_stop(&lernasd.process, 0);
        process_forget_failures(&lernasd.process);
        return;
    }
    /* It would take the disks that are still locked for missing. */
    if (!unlocker_settled())
        return;
    if (render_changed(&lernasd.rendered) || lernasd.copy_generation != lernasd.copy_wanted ||
        (lernasd.rewrite_at && monotonic_now() > lernasd.rewrite_at))
        configure();
    if (may_start &&
        process_keep_running(&lernasd.process, COMMAND(lernasd.program, "--config", DAEMON_CONF)))
        end_life();
    if (lernasd.life.kill_at && monotonic_now() > lernasd.life.kill_at && !lernasd.process.stopping) {
        log_error("lernasd does not answer, and is restarted");
        process_stop(&lernasd.process, 0);
    }
    if (lernasd.process.pid && is_settling())
        event_loop_run_within(EAGER_ASK_PERIOD);
}

bool daemon_stop(void)
{
    notice_exit();
    return process_stop(&lernasd.process, FLUSH_TIME) || process_outlives_kill(&lernasd.process);
}

bool daemon_running(void)
{
    return lernasd.process.pid;
}

bool daemon_ready(void)
{
    return lernasd.life.ready && lernasd.process.pid && !lernasd.process.stopping;
}

bool daemon_configured(void)
{
    return lernasd.life.loaded == lernasd.config_version && has_tried_all();
}

bool daemon_is_behind(void)
{
    return lernasd.life.status &&
           (lernasd.life.loaded != lernasd.config_version || lernasd.life.refuses || lernasd.rewrite_at);
}

json_t *daemon_filesystems(void)
{
    return lernasd.life.filesystems;
}

json_t *daemon_status(void)
{
    return lernasd.life.status;
}

json_t *daemon_disk_paths(bool failed_too)
{
    json_t *paths = json_array();

    rows_for_each (filesystem, json_object_get(daemon_status(), "filesystems"))
        rows_for_each (disk, json_object_get(filesystem, "disks"))
            if (*row_text(disk, "path") && (failed_too || !row_flag(disk, "failed")))
                json_array_append(paths, json_object_get(disk, "path"));
    return paths;
}

void daemon_refresh(void)
{
    uint64_t deadline = monotonic_now() + 2 * SECOND;
    uint64_t poll_number = lernasd.polls_begun + 1;

    lernasd.ask_at = 0;
    event_loop_wake();
    while (lernasd.process.pid && !lernasd.life.written_off && lernasd.polls_finished < poll_number &&
           event_loop_await(deadline))
        continue;
}

static json_t *disk_problems(void)
{
    json_t *problems = json_array();

    rows_for_each (filesystem, json_object_get(lernasd.life.status, "filesystems"))
        rows_for_each (disk, json_object_get(filesystem, "disks"))
            if (row_flag(disk, "slow") || !*row_text(disk, "path"))
                json_array_append_new(problems,
                                      json_pack("{s:s, s:I, s:s}", "filesystem", row_text(filesystem, "name"),
                                                "number", (json_int_t)row_number(disk, "number"), "trouble",
                                                *row_text(disk, "path") ? "slow" : "unreachable"));
    return problems;
}

void daemon_report(json_t *report)
{
    json_object_set_new(report, "disk_troubles", disk_problems());
    row_copy_field(report, lernasd.life.status, "peer_cache", json_null());
    reports_add_service(report, &lernasd.process);
}

json_t *daemon_figures(void)
{
    json_t *roles = json_object();

    rows_for_each (filesystem, json_object_get(lernasd.life.status, "filesystems")) {
        json_int_t reads = row_number(filesystem, "reads_under_lock");
        json_int_t nodes = row_number(filesystem, "shadow_nodes");

        if (reads || nodes)
            json_object_set_new(roles, row_text(filesystem, "name"),
                                json_pack("{s:I, s:I}", "reads_under_lock", reads, "shadow_nodes", nodes));
    }

    json_t *figures = json_pack("{s:o}", "role_counters", roles);

    row_copy_field(figures, lernasd.life.status, "counters", json_object());
    return figures;
}

bool daemon_counter_is_peak(const char *name)
{
    return strcmp(name, "loop_longest_turn_microseconds") == 0;
}
