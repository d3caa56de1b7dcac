/* Operations on opens and locks, which the metadata servers know of. */
#include "appliance/admin/locks.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/admin/handlers.h"
#include "appliance/config/words.h"
#include "appliance/services/daemon.h"
#include "appliance/services/replica.h"

static json_t *describe_holding(const json_t *lock)
{
    static const char *const uses[] = {"nothing", "read", "write", "read and write"};
    const char *denied = uses[row_number(lock, "deny") & 3];
    uint64_t offset = (uint64_t)row_number(lock, "offset");
    uint64_t length = (uint64_t)row_number(lock, "length");

    if (row_is(lock, "kind", "pin"))
        return json_string("what its holder reclaims");
    if (row_is(lock, "kind", "open"))
        return json_sprintf("%s; denies %s", uses[row_number(lock, "access") & 3], denied);
    return length ? json_sprintf("bytes %lu to %lu", offset, offset + length - 1)
                  : json_sprintf("bytes %lu to the end", offset);
}

/* Each server labels what it takes "PROTOCOL CLIENT WHO". A pin has no label: only NFS leaves pins. */
static json_t *describe_lock(const json_t *lock, const char *filesystem)
{
    char *label = text_format("%s", row_is(lock, "kind", "pin") ? "nfs" : row_text(lock, "label"));
    char *rest = label;
    const char *protocol = strsep(&rest, " ");
    const char *client = strsep(&rest, " ");
    const json_t *head = replica_head((struct head_id){(uint32_t)row_number(lock, "head")});
    json_t *row = json_deep_copy(lock);

    json_object_del(row, "label");
    json_object_update_new(row, json_pack("{s:s, s:s, s:s, s:s, s:s, s:o}", "filesystem", filesystem, "head",
                                          row_text(head, "name"), "protocol", protocol, "client",
                                          client ? client : "", "who", rest ? rest : "", "holds",
                                          describe_holding(lock)));
    free(label);
    return row;
}

json_t *locks_gather(struct call *call)
{
    json_t *rows = config_keep(call->config, json_array());

    if (!call_need_quorum(call))
        return NULL;
    rows_for_each (filesystem, call_table(call, "filesystems")) {
        const char *name = row_text(filesystem, "name");
        json_t *answer = call_request(call, name, json_pack("{s:s}", "do", "lock-list"));

        if (!answer)
            return NULL;
        rows_for_each (lock, json_object_get(answer, "locks"))
            if (!row_is(lock, "share", RECORDS_SHARE))
                json_array_append_new(rows, describe_lock(lock, name));
    }
    return rows;
}

static bool passes_filter(const struct call *call, const json_t *row, const char *field)
{
    return !call_has(call, field) || row_is(row, field, call_text(call, field));
}

bool handle_lock_list(struct call *call)
{
    if (call_has(call, "share") && !call_find(call, "shares", "share", "share"))
        return false;

    json_t *locks = locks_gather(call);
    json_t *chosen = json_array();

    rows_for_each (lock, locks)
        if (passes_filter(call, lock, "share") && passes_filter(call, lock, "client"))
            json_array_append(chosen, lock);
    return call_answer(call, chosen) && locks;
}

bool handle_lock_break(struct call *call)
{
    const char *id = call_text(call, "id");
    json_t *locks = locks_gather(call);
    const json_t *lock = rows_find(locks, "id", id);

    if (!locks)
        return false;
    if (!lock)
        return call_refuse(call, "id", "there is no lock \"%.80s\"; it may have been released", id);
    if (!call_request(call, row_text(lock, "filesystem"),
                      json_pack("{s:s, s:s}", "do", "lock-break", "id", id)))
        return false;
    return call_say(call, "the lock on \"%s\" in share \"%s\" is broken", row_text(lock, "path"),
                    row_text(lock, "share"));
}
