#include "appliance/services/connections.h"

#include <stdlib.h>
#include <unistd.h>

#include "appliance/services/network.h"
#include "appliance/services/turn.h"

/* Where copies of SYNs do not get through, the other heads know of a connection only from this list. */
#define MARK_PERIOD (80 * MILLISECOND)
/* One that comes in the same instant as another goes may leave a mark as it was. */
#define LIST_PERIOD (10 * SECOND)

enum { NFS_PORT = 2049, SMB_PORT = 445 };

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

void connections_watch(struct connections *connections, const char *address, pid_t nfs_server)
{
    const pid_t processes[CONNECTION_NAMESPACES] = {getpid(), nfs_server};

    if (!turn_due(&connections->mark_at, MARK_PERIOD))
        return;
    bool afresh = turn_due(&connections->list_at, LIST_PERIOD);

    value_replace(&connections->list, json_array());
    for (size_t i = 0; i < CONNECTION_NAMESPACES; i++) {
        uint64_t mark = network_connections_mark(processes[i]);

        if (afresh || mark != connections->namespaces[i].mark) {
            value_replace(&connections->namespaces[i].list, json_array());
            network_connections(processes[i], address, false, connections->namespaces[i].list);
        }
        connections->namespaces[i].mark = mark;
        json_array_extend(connections->list, connections->namespaces[i].list);
    }
}

void connections_look_afresh(struct connections *connections)
{
    connections->list_at = 0;
}

void connections_list_last(struct connections *connections, const char *address, pid_t nfs_server)
{
    json_t *candidates = json_array();
    json_t *seen = json_object();

    json_array_extend(candidates, connections->list);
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
