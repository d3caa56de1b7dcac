/* What a lab cannot stage: wrong clocks, and a head that changes clusters. This is head 1 of three, and
 * the test stands in for the manager around it. */
#include "appliance/admin/events/recorder.h"

#include <time.h>

#include "appliance/admin/events/history_store.h"
#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "tests/appliance/unit.h"

enum { HEADS = 3, YEAR = 366 * DAY_SECONDS };

static char directory[] = "/tmp/lernas-recorder.XXXXXX";
static uint8_t key[CLUSTER_KEY_SIZE];
static json_t *heads;
static json_t *reports[HEADS + 1];
static json_t *sent;
static void (*deliver)(json_t *body);

/* clang-format off */
struct head_id replica_self(void) { return (struct head_id){1}; }
const uint8_t *replica_key(void) { return key; }
char *replica_path(const char *name) { return text_format("%s/%s", directory, name); }
json_t *replica_table(const char *name) { return strcmp(name, "heads") == 0 ? heads : NULL; }
struct head_id head_of(const json_t *row) { return (struct head_id){(uint32_t)row_number(row, "id")}; }
bool quorum_held(void) { return true; }
bool quorum_has(struct head_id head) { return true; }
json_t *reports_of(struct head_id head) { return reports[head.number]; }
void reports_set(const char *field, json_t *value) { json_object_set_new(reports[1], field, value); }
void reports_broadcast(enum broadcast_kind kind, json_t *body) { sent = own_json(json_incref(body)); }
void reports_subscribe(enum broadcast_kind kind, void (*receive)(json_t *body)) { deliver = receive; }
json_t *daemon_status(void) { return NULL; }
bool daemon_counter_is_peak(const char *name) { return false; }
bool thread_start(void *(*work)(void *), void *argument) { return true; }
bool event_loop_await(uint64_t deadline) { return false; }
void event_loop_await_until(bool (*is_ready)(void *context), void *context) {}
void manager_lock(void) {}
void manager_unlock(void) {}
uint64_t monotonic_now(void) { return 0; }
bool timer_due(uint64_t *due, uint64_t period) { return true; }
/* clang-format on */

static int64_t step_in(int64_t seconds)
{
    return (time(NULL) + seconds) / SERIES_STEP_SECONDS * SERIES_STEP_SECONDS;
}

static void report(unsigned head, int version, int64_t clock)
{
    reports[head] =
        own_json(json_pack("{s:{s:i, s:i, s:I}}", "history", "version", version, "mark", 7, "clock", clock));
}

static int join_a_new_cluster(void **state)
{
    key[0]++;
    reports[1] = own_json(json_object());
    reports[2] = reports[3] = sent = NULL;
    recorder_poll();
    return 0;
}

static void a_clock_that_is_years_ahead_dates_no_sample(void **state)
{
    int64_t right = step_in(-2L * YEAR);

    report(2, 0, right);
    report(3, 0, right - SERIES_STEP_SECONDS);
    recorder_poll();
    assert_int_equal(history_store_latest(), right);
    report(2, 0, step_in(YEAR));
    recorder_poll();
    assert_int_equal(history_store_latest(), row_number(json_object_get(reports[1], "history"), "clock"));
}

static void nothing_is_recorded_until_every_head_has_said_what_it_has(void **state)
{
    report(2, 0, step_in(0));
    recorder_poll();
    assert_null(sent);
    report(3, 1, step_in(0));
    recorder_poll();
    assert_int_equal(row_number(sent, "to"), 3);
    assert_int_equal(history_store_latest(), 0);
}

static void heads_of_an_earlier_release_hold_nothing_up(void **state)
{
    reports[2] = reports[3] = own_json(json_object());
    recorder_poll();
    assert_true(history_store_latest() && recorder_is_agreed());
}

static json_t *copy_for_itself(void)
{
    deliver(own_json(json_pack("{s:i, s:i}", "to", 1, "asker", 1)));
    return sent;
}

static void neither_another_clusters_copy_nor_a_shorter_one_is_taken(void **state)
{
    json_t *empty = copy_for_itself();

    report(2, 0, step_in(0));
    report(3, 0, step_in(0));
    recorder_poll();
    deliver(empty);
    assert_true(history_store_latest());

    json_t *foreign = copy_for_itself();

    join_a_new_cluster(state);
    deliver(foreign);
    assert_false(history_store_latest());
    key[0] -= 2;
    join_a_new_cluster(state);
    deliver(foreign);
    assert_true(history_store_latest());
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_clock_that_is_years_ahead_dates_no_sample, join_a_new_cluster),
        cmocka_unit_test_setup(nothing_is_recorded_until_every_head_has_said_what_it_has, join_a_new_cluster),
        cmocka_unit_test_setup(heads_of_an_earlier_release_hold_nothing_up, join_a_new_cluster),
        cmocka_unit_test_setup(neither_another_clusters_copy_nor_a_shorter_one_is_taken, join_a_new_cluster),
    };

    heads = own_json(json_pack("[{s:i}, {s:i}, {s:i}]", "id", 1, "id", 2, "id", 3));
    reports[1] = own_json(json_object());
    if (!mkdtemp(directory) || !recorder_init(directory))
        return 1;

    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    directory_remove(directory);
    return failed;
}
