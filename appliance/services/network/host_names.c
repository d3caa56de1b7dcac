#include "appliance/services/network/host_names.h"

#include <arpa/inet.h>
#include <netdb.h>

#include "appliance/config/admission.h"
#include "appliance/config/networks.h"
#include "appliance/config/rules.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define REFRESH_PERIOD (30 * SECOND)

static const char STORE[] = "INSERT OR REPLACE INTO host_names SELECT value ->> 'name', value -> 'addresses',"
                            "  value ->> 'problem' FROM json_each(:rows)";

static struct {
    bool looking;
    json_t *found; /* the latest round's rows, until the table has them */
    uint64_t look_at;
    uint64_t amend_at;
} refresh;

/* In order, because a name server may rotate its answers. */
static void insert_address(json_t *list, struct in_addr address)
{
    char text[INET_ADDRSTRLEN];
    size_t place = 0;

    inet_ntop(AF_INET, &address, text, sizeof text);
    if (network_fault(text) || list_has(list, text))
        return;
    rows_for_each (other, list)
        if (ntohl(inet_addr(json_string_value(other))) < ntohl(address.s_addr))
            place++;
    json_array_insert_new(list, place, json_string(text));
}

/* A new row of the table, with addresses or else a problem. */
static json_t *look_up(const char *name)
{
    struct addrinfo *answers;
    json_t *addresses = json_array();
    int error = getaddrinfo(name, NULL, &(struct addrinfo){.ai_family = AF_INET}, &answers);
    const char *problem = error ? gai_strerror(error) : "It has no address that a client can have";

    if (!error) {
        for (const struct addrinfo *answer = answers; answer; answer = answer->ai_next)
            insert_address(addresses, ((const struct sockaddr_in *)(const void *)answer->ai_addr)->sin_addr);
        freeaddrinfo(answers);
    }
    return json_pack("{s:s, s:o, s:s}", "name", name, "addresses", addresses, "problem",
                     json_array_size(addresses) ? "" : problem);
}

bool host_names_update(struct config *config, const json_t *before, const json_t *settings,
                       struct refusal *refusal)
{
    json_t *old_names = config_keep(config, admission_host_names(before));
    json_t *names = config_keep(config, admission_host_names(settings));
    json_t *rows = json_array();
    json_t *values = config_keep(config, json_pack("{s:O, s:o}", "names", names, "rows", rows));
    const char *name;
    json_t *unused;

    if (json_object_size(names) > HOST_NAMES_MAX)
        return refuse_as(REFUSAL_LIMIT, refusal, NULL,
                         "a cluster knows at most %d hosts by name; use networks", HOST_NAMES_MAX);
    json_object_foreach (names, name, unused) {
        json_t *row = json_object_get(old_names, name) ? NULL : look_up(name);

        json_array_append_new(rows, row);
        if (*row_text(row, "problem"))
            return refuse_as(REFUSAL_NOT_FOUND, refusal, NULL,
                             "this head cannot resolve host \"%s\" (%s); check the name, or give its address",
                             name, row_text(row, "problem"));
    }
    return config_run(config, "DELETE FROM host_names WHERE name NOT IN (SELECT key FROM json_each(:names))",
                      values, refusal) &&
           config_run(config, STORE, values, refusal);
}

/* Takes over `names`. */
static void *look_up_all(void *names)
{
    json_t *rows = json_array();
    const char *name;
    json_t *unused;

    json_object_foreach ((json_t *)names, name, unused)
        json_array_append_new(rows, look_up(name));
    json_decref(names);
    manager_lock();
    value_replace(&refresh.found, rows);
    refresh.looking = false;
    manager_unlock();
    return NULL;
}

static void start_round(void)
{
    json_t *names = admission_host_names(replica_settings());

    refresh.looking = json_object_size(names) && thread_start(look_up_all, names);
    if (!refresh.looking)
        json_decref(names);
}

/* A new list of the rows that the table should have, and lacks. */
static json_t *news(void)
{
    json_t *names = admission_host_names(replica_settings());
    json_t *known = rows_index(replica_table("host_names"), "name");
    json_t *rows = json_array();

    rows_for_each (row, refresh.found) {
        const json_t *old = json_object_get(known, row_text(row, "name"));

        if (old && *row_text(row, "problem"))
            json_object_set(row, "addresses", json_object_get(old, "addresses"));
        if (json_object_get(names, row_text(row, "name")) && !json_equal(old, row))
            json_array_append(rows, row);
    }
    json_decref(known);
    json_decref(names);
    return rows;
}

void host_names_reconcile(bool responsible)
{
    if (!responsible) {
        value_replace(&refresh.found, NULL);
        return;
    }
    if (!refresh.looking && timer_due(&refresh.look_at, REFRESH_PERIOD))
        start_round();
    if (!refresh.found || !timer_due(&refresh.amend_at, SECOND))
        return;

    json_t *values = json_pack("{s:o}", "rows", news());

    if (json_array_size(json_object_get(values, "rows")))
        replica_amend(STORE, values, NULL);
    else
        value_replace(&refresh.found, NULL);
    json_decref(values);
}
