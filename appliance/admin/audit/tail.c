#include "appliance/admin/audit/tail.h"

#include <stdio.h>

#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

enum { ENTRIES_AT_ONCE = 500, PAGES_A_ROUND = 64 };

json_t *tail_ask(struct tail *tail, const json_t *share, json_t *request)
{
    json_t *answer = NULL;

    json_object_set(request, "share", json_object_get(share, "name"));
    request_send(&tail->session, row_text(share, "filesystem"), request, &answer, &tail->refusal);
    return answer;
}

/* Puts those after `taken` and up to `last` in front of `entries`. Serials have no gaps. */
static bool fetch(struct tail *tail, const json_t *share, int64_t taken, int64_t last, json_t *entries)
{
    json_t *answer = tail_ask(tail, share,
                              json_pack("{s:s, s:I, s:o}", "do", "access-list", "newer_than",
                                        (json_int_t)taken, "after", json_sprintf("%lx-0-0", last)));
    bool fetched = answer;

    rows_for_each (entry, json_object_get(answer, "accesses"))
        json_array_insert(entries, 0, entry);
    if (row_flag(answer, "more"))
        fetched = fetch(tail, share, taken, row_number(json_array_get(entries, 0), "serial") - 1, entries);
    json_decref(answer);
    return fetched;
}

static void follow(struct tail *tail, const json_t *share, json_t *state)
{
    json_t *answer = tail_ask(tail, share, json_pack("{s:s, s:i}", "do", "access-list", "limit", 1));
    int64_t newest = row_number(json_array_get(json_object_get(answer, "accesses"), 0), "serial");
    bool goes_on = answer;

    json_decref(answer);
    if (goes_on && !json_object_get(state, "taken"))
        json_object_set_new(state, "taken", json_integer(MAX(newest - tail->look_back, 0)));
    for (unsigned page = 0; goes_on && page < PAGES_A_ROUND; page++) {
        int64_t taken = row_number(state, "taken");
        int64_t last = MIN(newest, taken + ENTRIES_AT_ONCE);
        json_t *entries = json_array();

        goes_on = (last <= taken || fetch(tail, share, taken, last, entries)) &&
                  tail->take(tail, share, entries, state);
        if (goes_on)
            json_object_set_new(state, "taken", json_integer(last));
        goes_on = goes_on && last < newest;
        json_decref(entries);
    }
}

/* States go by export id, which a rename keeps and a new share of the same name does not. */
static void make_round(struct tail *tail)
{
    json_t *shares = json_incref(replica_table("shares"));
    json_t *states = json_object();

    rows_for_each (share, shares) {
        char key[24];

        if (!tail->wants(share) && !json_object_size(tail->states))
            continue;
        snprintf(key, sizeof key, "%ld", row_number(share, "export_id"));

        json_t *state = json_object_get(tail->states, key);

        if (row_flag(share, "deleting") || !volume_status_served_here(row_text(share, "filesystem")))
            continue;
        if (tail->wants(share)) {
            json_object_set_new(states, key, state ? json_incref(state) : json_object());
            follow(tail, share, json_object_get(states, key));
        } else if (state && tail->leave) {
            tail->leave(tail, share);
        }
    }
    value_replace(&tail->states, states);
    json_decref(shares);
}

struct watch_for_work {
    struct tail *tail;
    json_t *settings; /* in which no share was wanted */
    uint64_t due;
};

/* So that it does not wake while no share wants it. */
static bool has_work(void *context)
{
    struct watch_for_work *watch = context;

    if (watch->settings == replica_settings() || monotonic_now() < watch->due)
        return false;
    rows_for_each (share, replica_table("shares"))
        if (watch->tail->wants(share))
            return true;
    value_replace(&watch->settings, json_incref(replica_settings()));
    return json_object_size(watch->tail->states);
}

static void *work(void *tail)
{
    struct watch_for_work watch = {.tail = tail};

    manager_lock();
    for (;;) {
        event_loop_await_until(has_work, &watch);
        make_round(tail);
        watch.due = monotonic_now() + SECOND;
    }
    return NULL;
}

bool tail_start(struct tail *tail)
{
    return thread_start(work, tail);
}
