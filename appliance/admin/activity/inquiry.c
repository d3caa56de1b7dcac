#include "appliance/admin/activity/inquiry.h"

#include "appliance/admin/activity/sampler.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define PATIENCE (2 * SECOND)

/* This head's open inquiries: id -> the answers so far. An id is unique in the cluster. */
static json_t *open_inquiries;

static json_t *own_answer(const json_t *question)
{
    return json_pack("{s:i, s:o}", "head", replica_self().number, "answer",
                     question ? sampler_busiest(question) : sampler_totals());
}

static void message_came(json_t *message)
{
    if (json_object_get(message, "answer")) {
        json_array_append(json_object_get(open_inquiries, row_text(message, "id")), message);
        return;
    }

    json_t *reply = own_answer(json_object_get(message, "question"));

    json_object_set(reply, "id", json_object_get(message, "id"));
    reports_broadcast(BROADCAST_ACTIVITY, reply);
    json_decref(reply);
}

void inquiry_init(void)
{
    open_inquiries = json_object();
    reports_subscribe(BROADCAST_ACTIVITY, message_came);
}

static bool is_complete(const json_t *answers)
{
    rows_for_each (row, replica_table("heads"))
        if (json_object_get(reports_of(head_of(row)), "client_counters") &&
            !rows_find_number(answers, "head", head_of(row).number))
            return false;
    return true;
}

json_t *inquiry_ask(json_t *question)
{
    uint64_t now = monotonic_now();
    json_t *answers = json_pack("[o]", own_answer(question));
    json_t *message = json_pack("{s:o, s:o*}", "id", json_sprintf("%u %lu", replica_self().number, now),
                                "question", question);

    json_object_set(open_inquiries, row_text(message, "id"), answers);
    reports_broadcast(BROADCAST_ACTIVITY, message);
    event_loop_wake();
    while (!is_complete(answers) && event_loop_await(now + PATIENCE))
        continue;
    json_object_del(open_inquiries, row_text(message, "id"));
    json_decref(message);
    return answers;
}
