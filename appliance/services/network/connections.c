#include "appliance/services/network/connections.h"

#include <stdlib.h>
#include <unistd.h>

#include "appliance/config/text.h"
#include "appliance/services/network/client_notes.h"
#include "appliance/services/network/network.h"
#include "appliance/services/network/steering.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"

/* Where copies of SYNs do not get through, the other heads know of a connection only from this list. */
#define CHECK_PERIOD (80 * MILLISECOND)
#define CHECK_PERIOD_LONGEST (200 * MILLISECOND)
/* A connection that opens just as another closes may leave the fingerprint unchanged, so all are listed
 * again this often. */
#define LIST_PERIOD (10 * SECOND)
/* Many connections take long to list and to report, so they are looked at less often. */
#define PERIOD_PER_CONNECTION (100 * MICROSECOND)

const char *connection_protocol(const json_t *connection)
{
    switch (json_integer_value(json_array_get(connection, CONNECTION_PORT))) {
    case NFS_PORT:
        return "nfs";
    case SMB_PORT:
        return "smb";
    default:
        return NULL;
    }
}

/* As client_notes.h names a client. Free it. */
static char *client_of(const json_t *connection)
{
    const char *protocol = connection_protocol(connection);

    return text_format("%s %s", protocol ? protocol : "other",
                       json_string_value(json_array_get(connection, CONNECTION_CLIENT)));
}

static void add_users_and_shares(json_t *list, const char *address)
{
    json_t *places = json_object();
    const char *client;
    json_t *lists;

    rows_for_each (connection, list) {
        char *key = client_of(connection);

        json_object_set_new(places, key, json_integer((json_int_t)connection_index));
        free(key);
    }

    json_t *notes = client_notes_read(address, places);

    json_object_foreach (notes, client, lists) {
        if (!json_object_get(places, client))
            continue;

        size_t place = (size_t)row_number(places, client);
        json_t *longer = json_copy(json_array_get(list, place));

        json_array_extend(longer, lists);
        json_array_set_new(list, place, longer);
    }
    json_decref(notes);
    json_decref(places);
}

void connections_watch(struct connections *connections, const char *address, pid_t nfs_server)
{
    const pid_t processes[CONNECTION_NAMESPACES] = {getpid(), nfs_server};

    if (!timer_due(&connections->check_at,
                   MAX(CHECK_PERIOD, json_array_size(connections->list) * PERIOD_PER_CONNECTION))) {
        event_loop_run_within(CHECK_PERIOD_LONGEST - CHECK_PERIOD);
        return;
    }
    bool afresh = timer_due(&connections->list_at, LIST_PERIOD);
    uint64_t notes_fingerprint = client_notes_fingerprint(address);
    bool changed = notes_fingerprint != connections->notes_fingerprint;

    connections->notes_fingerprint = notes_fingerprint;
    for (size_t i = 0; i < CONNECTION_NAMESPACES; i++) {
        uint64_t fingerprint = network_connections_fingerprint(processes[i]);

        if (afresh || fingerprint != connections->namespaces[i].fingerprint) {
            value_replace(&connections->namespaces[i].list, json_array());
            network_connections(processes[i], address, false, connections->namespaces[i].list);
            changed = true;
        }
        connections->namespaces[i].fingerprint = fingerprint;
    }
    if (!changed)
        return;
    value_replace(&connections->list, json_array());
    for (size_t i = 0; i < CONNECTION_NAMESPACES; i++)
        json_array_extend(connections->list, connections->namespaces[i].list);
    add_users_and_shares(connections->list, address);
}

/* A blocked client that has a connection in that list: to `port`, or to any if that is 0. */
static const char *find_blocked(const json_t *list, json_int_t port)
{
    rows_for_each (connection, list) {
        const char *client = json_string_value(json_array_get(connection, CONNECTION_CLIENT));

        if (json_object_get(steering_blocked(), client) &&
            (!port || json_integer_value(json_array_get(connection, CONNECTION_PORT)) == port))
            return client;
    }
    return NULL;
}

void connections_end_blocked(struct connections *connections, pid_t nfs_server)
{
    static struct process ss = {.name = "ss"};

    if (!json_object_size(steering_blocked()) || ss.pid || !timer_due(&connections->end_at, SECOND))
        return;

    const char *of_nfs = find_blocked(connections->namespaces[NAMESPACE_OF_HEAD].list, NFS_PORT);
    const char *of_side_protocol = find_blocked(connections->namespaces[NAMESPACE_OF_NFS].list, 0);
    char *port = text_format(":%d", NFS_PORT);
    char *network = text_format("--net=/proc/%d/ns/net", nfs_server);

    process_ignore_result(&ss);
    if (of_nfs)
        process_run_once(&ss, COMMAND("ss", "--kill", "--tcp", "--numeric", "--no-header", "dst", of_nfs,
                                      "sport", "=", port));
    else if (of_side_protocol)
        process_run_once(&ss, COMMAND("nsenter", network, "ss", "--kill", "--tcp", "--numeric", "--no-header",
                                      "dst", of_side_protocol));
    free(network);
    free(port);
}

void connections_look_afresh(struct connections *connections)
{
    connections->list_at = 0;
}

void connections_list_last(struct connections *connections, const char *address, pid_t nfs_server)
{
    json_t *candidates = json_array();
    json_t *seen = json_object();

    for (size_t i = 0; i < CONNECTION_NAMESPACES; i++)
        json_array_extend(candidates, connections->namespaces[i].list);
    network_connections(getpid(), address, true, candidates);
    network_connections(nfs_server, address, true, candidates);
    connections_forget(connections);
    connections->list = json_array();
    rows_for_each (connection, candidates) {
        char *key = value_text(connection);

        if (!json_object_get(seen, key))
            json_array_append(connections->list, connection);
        json_object_set_new(seen, key, json_true());
        free(key);
    }
    json_decref(seen);
    json_decref(candidates);
}

void connections_forget(struct connections *connections)
{
    json_decref(connections->list);
    for (size_t i = 0; i < CONNECTION_NAMESPACES; i++)
        json_decref(connections->namespaces[i].list);
    *connections = (struct connections){0};
}
