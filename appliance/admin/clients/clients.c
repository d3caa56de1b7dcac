#include "appliance/admin/clients/clients.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/handlers.h"
#include "appliance/admin/clients/locks.h"
#include "appliance/config/text.h"
#include "appliance/services/addresses/addresses.h"
#include "appliance/services/network/connections.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "base/macros.h"
#include "base/memory.h"

/* Objects, so that each entry is found at once. */
struct client_table {
    json_t *clients;
    json_t *user_names; /* by "uid N", which is all that NFS knows of a user */
};

static struct client_table table_new(void)
{
    struct client_table table = {json_object(), json_object()};

    rows_for_each (user, replica_table("users")) {
        char *uid = text_format("uid %ld", row_number(user, "uid"));

        json_object_set(table.user_names, uid, json_object_get(user, "name"));
        free(uid);
    }
    return table;
}

/* Returns a new list of its rows. */
static json_t *table_finish(struct client_table *table)
{
    json_t *rows = json_array();
    const char *key;
    json_t *row;

    json_object_foreach (table->clients, key, row)
        json_array_append(rows, row);
    json_decref(table->clients);
    json_decref(table->user_names);
    return rows;
}

static json_t *client_row(struct client_table *table, const char *client, const char *protocol,
                          const char *head)
{
    char *key = text_format("%s %s %s", client, protocol, head);

    if (!json_object_get(table->clients, key))
        json_object_set_new(table->clients, key,
                            json_pack("{s:s, s:s, s:s, s:[], s:[], s:[], s:i, s:i, s:i}", "client", client,
                                      "protocol", protocol, "head", head, "addresses", "who", "shares",
                                      "connections", 0, "opens", 0, "locks", 0));

    json_t *row = json_object_get(table->clients, key);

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

    if (text && *text && !list_has(list, text))
        json_array_append_new(list, json_string(text));
}

static void mention_user(const struct client_table *table, json_t *row, const char *who)
{
    const char *name = json_string_value(who ? json_object_get(table->user_names, who) : NULL);

    mention(row, "who", name ? name : who);
}

static void add_address(struct client_table *table, const char *address)
{
    struct head_id server = address_server(address);
    const json_t *report = server.number ? reports_of(server) : NULL;

    rows_for_each (connection, json_object_get(json_object_get(report, "connections"), address)) {
        const char *protocol = connection_protocol(connection);
        const char *client = json_string_value(json_array_get(connection, CONNECTION_CLIENT));

        if (!client || !protocol)
            continue;

        json_t *row = client_row(table, client, protocol, row_text(replica_head(server), "name"));

        count(row, "connections");
        mention(row, "addresses", address);
        rows_for_each (user, json_array_get(connection, CONNECTION_USERS))
            mention_user(table, row, json_string_value(user));
        rows_for_each (share, json_array_get(connection, CONNECTION_SHARES))
            mention(row, "shares", json_string_value(share));
    }
}

static void add_connections(struct client_table *table)
{
    rows_for_each (address, replica_table("addresses"))
        add_address(table, row_text(address, "address"));
}

static void add_lock(json_t *lock, void *table)
{
    if (row_is(lock, "kind", "pin"))
        return;

    json_t *row =
        client_row(table, row_text(lock, "client"), row_text(lock, "protocol"), row_text(lock, "head"));

    count(row, row_is(lock, "kind", "open") || row_is(lock, "kind", "delegation") ? "opens" : "locks");
    mention_user(table, row, row_text(lock, "who"));
    mention(row, "shares", row_text(lock, "share"));
}

json_t *clients_connected(const struct call *call)
{
    struct client_table table = table_new();

    add_connections(&table);
    return config_keep(call->config, table_finish(&table));
}

static bool lists(const json_t *client, const char *field, const char *wanted)
{
    return !wanted || list_has(json_object_get(client, field), wanted);
}

bool client_matches(const json_t *client, struct client_filter filter)
{
    return lists(client, "shares", filter.share) && lists(client, "addresses", filter.address) &&
           lists(client, "who", filter.user) && (!filter.head || row_is(client, "head", filter.head)) &&
           (!filter.client || row_is(client, "client", filter.client)) &&
           (!filter.protocol || row_is(client, "protocol", filter.protocol));
}

int64_t clients_count(const struct call *call, struct client_filter filter)
{
    json_t *clients = clients_connected(call);
    int64_t matching = 0;

    rows_for_each (client, clients)
        if (client_matches(client, filter))
            matching++;
    return matching;
}

bool clients_preview_cut_off(struct call *call, struct client_filter filter, const char *how)
{
    int64_t count = clients_count(call, filter);

    return preview_add(call, EFFECT_CUTS_OFF, count, "%ld connected client%s%s", count, plural(count), how);
}

static int compare_clients(const void *first, const void *second)
{
    static const char *const fields[] = {"client", "protocol", "head"};
    int order = 0;

    for (size_t i = 0; i < COUNT_OF(fields) && !order; i++)
        order = strverscmp(row_text(*(json_t *const *)first, fields[i]),
                           row_text(*(json_t *const *)second, fields[i]));
    return order;
}

/* The kernel lists connections in no lasting order, and pages need one. */
static json_t *in_order(const json_t *rows)
{
    json_t **sorted = memory_new((json_array_size(rows) + 1) * sizeof(json_t *));
    json_t *list = json_array();

    rows_for_each (row, rows)
        sorted[row_index] = row;
    qsort(sorted, json_array_size(rows), sizeof(json_t *), compare_clients);
    for (json_t **row = sorted; *row; row++)
        json_array_append(list, *row);
    free(sorted);
    return list;
}

bool handle_client_list(struct call *call)
{
    struct client_table table = table_new();
    bool complete = locks_for_each(call, add_lock, &table);

    add_connections(&table);

    const json_t *rows = config_keep(call->config, table_finish(&table));

    return complete && call_answer(call, in_order(rows));
}
