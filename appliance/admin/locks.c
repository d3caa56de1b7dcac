/* Operations on who holds what. The metadata servers know of opens and locks, and the heads of connections.
 */
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/config/words.h"
#include "appliance/services/addresses.h"
#include "appliance/services/daemon.h"
#include "appliance/services/replica.h"
#include "appliance/services/reports.h"

enum { NFS_PORT = 2049, SMB_PORT = 445 };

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

/* Of every filesystem. They last as long as the call. */
static json_t *gather_locks(struct call *call)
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

    json_t *locks = gather_locks(call);
    json_t *chosen = json_array();

    rows_for_each (lock, locks)
        if (passes_filter(call, lock, "share") && passes_filter(call, lock, "client"))
            json_array_append(chosen, lock);
    return call_answer(call, chosen) && locks;
}

bool handle_lock_break(struct call *call)
{
    const char *id = call_text(call, "id");
    json_t *locks = gather_locks(call);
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

/* `clients` is an object, so that a row is found at once. */
static json_t *client_row(json_t *clients, const char *client, const char *protocol, const char *head)
{
    char *key = text_format("%s %s %s", client, protocol, head);

    if (!json_object_get(clients, key))
        json_object_set_new(clients, key,
                            json_pack("{s:s, s:s, s:s, s:[], s:[], s:[], s:i, s:i, s:i}", "client", client,
                                      "protocol", protocol, "head", head, "addresses", "who", "shares",
                                      "connections", 0, "opens", 0, "locks", 0));

    json_t *row = json_object_get(clients, key);

    free(key);
    return row;
}

static void count(json_t *row, const char *field)
{
    json_object_set_new(row, field, json_integer(row_number(row, field) + 1));
}

static void mention(json_t *row, const char *field, const char *text)
{
    json_t *list = json_object_get(row, field);

    if (*text && !list_has(list, text))
        json_array_append_new(list, json_string(text));
}

static void add_connections(json_t *clients, const char *address)
{
    struct head_id server = address_server(address);
    const json_t *report = server.number ? reports_of(server) : NULL;

    rows_for_each (connection, json_object_get(json_object_get(report, "connections"), address)) {
        json_int_t port = json_integer_value(json_array_get(connection, 0));
        const char *client = json_string_value(json_array_get(connection, 1));

        if (!client || (port != NFS_PORT && port != SMB_PORT))
            continue;

        json_t *row = client_row(clients, client, port == NFS_PORT ? "nfs" : "smb",
                                 row_text(replica_head(server), "name"));

        count(row, "connections");
        mention(row, "addresses", address);
    }
}

bool handle_client_list(struct call *call)
{
    json_t *locks = gather_locks(call);

    if (!locks)
        return false;

    json_t *clients = config_keep(call->config, json_object());
    json_t *rows = json_array();
    const char *key;
    json_t *row;

    rows_for_each (address, call_table(call, "addresses"))
        add_connections(clients, row_text(address, "address"));
    rows_for_each (lock, locks) {
        if (row_is(lock, "kind", "pin"))
            continue;
        row =
            client_row(clients, row_text(lock, "client"), row_text(lock, "protocol"), row_text(lock, "head"));
        count(row, row_is(lock, "kind", "open") ? "opens" : "locks");
        mention(row, "who", row_text(lock, "who"));
        mention(row, "shares", row_text(lock, "share"));
    }
    json_object_foreach (clients, key, row)
        json_array_append(rows, row);
    return call_answer(call, rows);
}
