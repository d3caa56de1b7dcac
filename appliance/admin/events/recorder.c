#include "appliance/admin/events/recorder.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/admin/events/growth.h"
#include "appliance/admin/events/history_store.h"
#include "appliance/config/files.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "base/memory.h"

#define STATE_HISTORY "history.zst"
#define BASE64 sodium_base64_VARIANT_ORIGINAL

#define COLLECT_PERIOD SECOND
#define SAVE_PERIOD (60 * SECOND)
/* A report follows its sample at once, so marks that still differ after this are not merely on their way. */
#define ASK_DELAY (500 * MILLISECOND)
#define ASK_PERIOD (5 * SECOND)

/* More than a recorder adds before it hears that the history was cleared. */
enum { CLEARING_VERSIONS = 100 };

enum { CLUSTER_TAG_SIZE = 2 * crypto_generichash_BYTES_MIN + 1 };

static struct {
    const char *directory;
    char cluster[CLUSTER_TAG_SIZE]; /* whose history the copy is; empty in no cluster */
    int64_t version;
    int64_t mark;
    bool took_last;
    uint64_t replacements;
    struct refusal problem;

    struct growth clients;
    struct growth disks;
    json_t *client_sums;
    json_t *disk_sums;
    uint64_t collect_at;

    json_t *report;
    uint64_t ask_at;
    int64_t saved_mark;
    uint64_t save_at;
} recorder = {.clients.field = "client_counters", .disks.field = "counters"};

static int64_t new_mark(void)
{
    uint64_t mark;

    randombytes_buf(&mark, sizeof mark);
    return (int64_t)(mark >> 1);
}

static int64_t present_step(void)
{
    int64_t now = time(NULL);

    return now - now % SERIES_STEP_SECONDS;
}

static void publish(void)
{
    json_t *report = json_pack("{s:I, s:I, s:b, s:I}", "version", recorder.version, "mark", recorder.mark,
                               "took_last", recorder.took_last, "clock", present_step());

    if (!json_equal(report, recorder.report))
        reports_set("history", json_incref(report));
    value_replace(&recorder.report, report);
}

/* NULL for a head that is not in the quorum, or whose release keeps no history. */
static const json_t *report_of(const json_t *head)
{
    if (head_id_equal(head_of(head), replica_self()))
        return recorder.report;
    return quorum_has(head_of(head)) ? json_object_get(reports_of(head_of(head)), "history") : NULL;
}

static bool outranks(const json_t *report, const json_t *other)
{
    if (row_number(report, "version") != row_number(other, "version"))
        return row_number(report, "version") > row_number(other, "version");
    return row_flag(report, "took_last") && !row_flag(other, "took_last");
}

/* Its row of "heads". NULL without a quorum, or while a head in it has yet to report what it has. */
static const json_t *find_recorder(void)
{
    const json_t *best = NULL;

    rows_for_each (head, quorum_held() ? replica_table("heads") : NULL) {
        if (quorum_has(head_of(head)) && !reports_of(head_of(head)))
            return NULL;
        if (report_of(head) && (!best || outranks(report_of(head), report_of(best))))
            best = head;
    }
    return best;
}

static void note_outcome(bool done, const struct refusal *refusal)
{
    if (!done && strcmp(refusal->reason, recorder.problem.reason) != 0)
        log_error("the history: %s", refusal->reason);
    recorder.problem = done ? (struct refusal){0} : *refusal;
}

static void collect(void)
{
    growth_collect(&recorder.clients, recorder.client_sums);
    growth_collect(&recorder.disks, recorder.disk_sums);
}

static void start_sums(void)
{
    collect();
    json_object_clear(recorder.client_sums);
    json_object_clear(recorder.disk_sums);
}

/* ---- Whole copies ---- */

static void become(int64_t version, int64_t mark)
{
    recorder.version = version;
    recorder.mark = mark;
    recorder.took_last = false;
    recorder.replacements++;
    recorder.save_at = 0;
    publish();
}

static void *pack(size_t *size)
{
    json_t *label = json_pack("{s:s, s:I, s:I}", "cluster", recorder.cluster, "version", recorder.version,
                              "mark", recorder.mark);
    void *package = history_store_pack(label, size);

    json_decref(label);
    return package;
}

static void adopt(const void *package, size_t size)
{
    json_t *contents = history_store_unpack(package, size);
    const json_t *label = json_object_get(contents, "label");
    struct refusal refusal;

    if (!contents)
        log_warning("a copy of the history is damaged, and is left aside");
    if (row_is(label, "cluster", recorder.cluster) && row_number(label, "version") >= recorder.version) {
        bool replaced = history_store_replace(contents, &refusal);

        note_outcome(replaced, &refusal);
        become(replaced ? row_number(label, "version") : 0,
               replaced ? row_number(label, "mark") : new_mark());
    }
    json_decref(contents);
}

/* A head that has left one cluster must not bring its history into the next. */
static void follow_cluster(void)
{
    static const uint8_t PURPOSE[] = "lernas history";
    uint8_t hash[crypto_generichash_BYTES_MIN];
    char cluster[CLUSTER_TAG_SIZE] = "";
    size_t size;

    if (replica_self().number) {
        crypto_generichash(hash, sizeof hash, PURPOSE, sizeof PURPOSE - 1, replica_key(), CLUSTER_KEY_SIZE);
        sodium_bin2hex(cluster, sizeof cluster, hash, sizeof hash);
    }
    if (strcmp(cluster, recorder.cluster) == 0)
        return;
    memcpy(recorder.cluster, cluster, sizeof cluster);
    history_store_reset(recorder.directory);
    become(0, new_mark());

    char *path = replica_path(STATE_HISTORY);
    char *package = file_read(path, &size);

    if (package)
        adopt(package, size);
    recorder.saved_mark = recorder.mark;
    free(package);
    free(path);
}

static void send_copy(const json_t *request)
{
    size_t size = 0;
    void *package = pack(&size);
    size_t room = sodium_base64_ENCODED_LEN(size, BASE64);
    char *text = memory_new(room);

    collect();

    json_t *message = json_pack("{s:I, s:s, s:o, s:o}", "to", row_number(request, "asker"), "copy",
                                sodium_bin2base64(text, room, package, size, BASE64), "clients",
                                json_copy(recorder.client_sums), "disks", json_copy(recorder.disk_sums));

    if (package)
        reports_broadcast(BROADCAST_HISTORY, message);
    json_decref(message);
    free(text);
    free(package);
}

/* This head's own sums reach back to before its absence, which the copy has already. */
static void receive_copy(const json_t *message)
{
    const char *text = row_text(message, "copy");
    size_t size = strlen(text);
    uint8_t *package = memory_new(size + 1);

    if (sodium_base642bin(package, size, text, size, NULL, &size, NULL, BASE64) == 0)
        adopt(package, size);
    free(package);
    start_sums();
    json_object_update(recorder.client_sums, json_object_get(message, "clients"));
    json_object_update(recorder.disk_sums, json_object_get(message, "disks"));
}

static void ask_for_copy(const json_t *head)
{
    json_t *message = json_pack("{s:i, s:i}", "to", head_of(head).number, "asker", replica_self().number);

    reports_broadcast(BROADCAST_HISTORY, message);
    json_decref(message);
}

static void save(void)
{
    char *path = replica_path(STATE_HISTORY);
    size_t size;
    void *package = pack(&size);

    recorder.saved_mark = recorder.mark;
    manager_unlock();

    int error = package ? file_save(path, package, size, 0600) : -EIO;

    manager_lock();
    if (error)
        log_warning("%s cannot be written: %s", path, strerror(-error));
    free(package);
    free(path);
}

static bool is_save_due(void *unused)
{
    (void)unused;
    return recorder.version && recorder.mark != recorder.saved_mark &&
           (!quorum_held() || monotonic_now() >= recorder.save_at);
}

/* In a thread, since the boot disk may be slow. */
static void *keep_saving(void *unused)
{
    manager_lock();
    for (;;) {
        event_loop_await_until(is_save_due, NULL);
        if (quorum_held())
            recorder.save_at = monotonic_now() + SAVE_PERIOD;
        save();
    }
    return unused;
}

/* ---- Samples ---- */

static json_t *sum_traffic(void)
{
    static const char *const of_disks[][2] = {
        {"disk_bytes_read", "data_bytes_read"},
        {"disk_bytes_written", "data_bytes_written"},
        {"disk_reads", "disk_reads"},
        {"disk_writes", "disk_writes"},
        {"disk_read_time", "disk_read_microseconds"},
        {"disk_write_time", "disk_write_microseconds"},
    };

    collect();

    json_t *traffic = json_copy(recorder.client_sums);

    for (size_t i = 0; i < COUNT_OF(of_disks); i++)
        json_object_set_new(traffic, of_disks[i][0],
                            json_integer(row_number(recorder.disk_sums, of_disks[i][1])));
    return traffic;
}

static json_t *measure_space(void)
{
    json_t *space = json_object();

    rows_for_each (filesystem, replica_table("filesystems")) {
        const char *id = row_text(filesystem, "id");
        const json_t *state = rows_find(json_object_get(daemon_status(), "filesystems"), "id", id);
        int64_t total = row_flag(state, "serving") ? row_number(state, "bytes_total") : 0;

        json_object_set_new(space, id,
                            total ? json_pack("[I, I]", total - row_number(state, "bytes_free"), total)
                                  : json_null());
    }
    return space;
}

/* A head that cannot keep a sample falls behind, so that another records and its own copy is replaced. */
static bool add_sample(const json_t *sample)
{
    struct refusal refusal;
    bool added = history_store_add(sample, &refusal);

    note_outcome(added, &refusal);
    recorder.version += added;
    recorder.mark = added ? row_number(sample, "mark") : new_mark();
    return added;
}

static int compare_times(const void *a, const void *b)
{
    return ORDER_OF(*(const int64_t *)a, *(const int64_t *)b);
}

static int64_t agreed_time(void)
{
    int64_t clocks[HEAD_MAX] = {0};
    size_t count = 0;

    rows_for_each (head, replica_table("heads"))
        if (report_of(head) && count < HEAD_MAX)
            clocks[count++] = row_number(report_of(head), "clock");
    qsort(clocks, count, sizeof *clocks, compare_times);
    return count ? clocks[(count - 1) / 2] : 0;
}

static void record(void)
{
    int64_t time = agreed_time();

    if (time <= history_store_latest())
        return;

    json_t *sample = json_pack("{s:I, s:I, s:I, s:o, s:o}", "time", time, "follows", recorder.mark, "mark",
                               new_mark(), "traffic", sum_traffic(), "space", measure_space());

    reports_broadcast(BROADCAST_HISTORY, sample);
    recorder.took_last = add_sample(sample);
    start_sums();
    json_decref(sample);
}

static void receive_sample(const json_t *sample)
{
    if (row_number(sample, "follows") == recorder.mark) {
        add_sample(sample);
        recorder.took_last = false;
    }
    start_sums();
}

/* A message is a sample, {"to", "asker"} or {"to", "copy", "clients", "disks"}. */
static void receive(json_t *message)
{
    if (json_object_get(message, "follows"))
        receive_sample(message);
    else if (row_number(message, "to") != replica_self().number)
        return;
    else if (json_object_get(message, "copy"))
        receive_copy(message);
    else
        send_copy(message);
    publish();
}

bool recorder_init(const char *directory)
{
    recorder.directory = directory;
    recorder.client_sums = json_object();
    recorder.disk_sums = json_object();
    history_store_reset(recorder.directory);
    follow_cluster();
    reports_subscribe(BROADCAST_HISTORY, receive);
    return thread_start(keep_saving, NULL);
}

void recorder_poll(void)
{
    follow_cluster();
    publish();
    if (timer_due(&recorder.collect_at, COLLECT_PERIOD))
        collect();

    const json_t *head = find_recorder();

    if (!head || recorder_is_current())
        recorder.ask_at = monotonic_now() + ASK_DELAY;
    else if (timer_due(&recorder.ask_at, ASK_PERIOD))
        ask_for_copy(head);
    if (head && head_id_equal(head_of(head), replica_self())) {
        record();
        publish();
    }
}

int64_t recorder_end(void)
{
    int64_t latest = history_store_latest();

    return present_step() - latest <= SERIES_GAP_SECONDS ? latest : present_step();
}

uint64_t recorder_replacements(void)
{
    return recorder.replacements;
}

bool recorder_is_current(void)
{
    const json_t *head = find_recorder();

    return head && row_number(report_of(head), "mark") == recorder.mark;
}

bool recorder_is_agreed(void)
{
    rows_for_each (head, replica_table("heads"))
        if (report_of(head) && row_number(report_of(head), "mark") != recorder.mark)
            return false;
    return recorder_is_current();
}

const char *recorder_problem(void)
{
    return recorder.problem.reason;
}

void recorder_clear(void)
{
    history_store_reset(recorder.directory);
    become(recorder.version + CLEARING_VERSIONS, new_mark());
}
