#include "appliance/admin/audit/forwarder.h"

#include <stdlib.h>

#include "appliance/admin/audit/tail.h"
#include "appliance/admin/call/owners.h"
#include "appliance/admin/events/logs.h"
#include "appliance/admin/events/syslog.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define RETRY_TIME (5 * SECOND)

enum { LOOK_BACK = 10000, SEND_SECONDS = 6 };

static bool has_server(const json_t *share)
{
    return *row_text(share, "audit_syslog");
}

/* In JSON, so that no name can pass for another field. */
static json_t *message_of(const json_t *share, json_t *entry, json_t *names)
{
    json_object_set(entry, "share", json_object_get(share, "name"));
    json_object_set(entry, "user", owner_name_remembered(names, false, row_number(entry, "uid")));
    request_format_time(entry, "time");

    char *text = json_dumps(entry, JSON_COMPACT);
    json_t *message = json_pack("{s:s, s:s, s:s, s:s, s:s}", "kind", "access", "cluster",
                                row_text(replica_table("cluster"), "name"), "head",
                                row_text(replica_head(replica_self()), "name"), "time",
                                row_text(entry, "time"), "event", text);

    free(text);
    return message;
}

static bool forward(struct tail *tail, const json_t *share, const json_t *entries, json_t *state)
{
    int64_t retry_at = row_number(state, "retry_at");

    if (!json_array_size(entries) || (int64_t)monotonic_now() < retry_at)
        return !json_array_size(entries);

    json_t *messages = json_array();
    json_t *names = json_object();

    rows_for_each (entry, entries)
        json_array_append_new(messages, message_of(share, entry, names));
    manager_unlock();

    bool sent = syslog_send_all(row_text(share, "audit_syslog"), messages, SEND_SECONDS, &tail->refusal);

    manager_lock();
    if (!sent && !retry_at)
        logs_announce_event("forwarding", "warning", "the file audit of share %s is %s",
                            row_text(share, "name"), tail->refusal.reason);
    else if (sent && retry_at)
        logs_announce_event("forwarding", "good",
                            "the file audit of share %s reaches its syslog server again",
                            row_text(share, "name"));
    json_object_set_new(state, "retry_at",
                        json_integer(sent ? 0 : (json_int_t)monotonic_now() + (json_int_t)RETRY_TIME));
    json_decref(names);
    json_decref(messages);
    return sent;
}

bool forwarder_init(void)
{
    static struct tail tail = {.wants = has_server, .take = forward, .look_back = LOOK_BACK};

    return tail_start(&tail);
}
