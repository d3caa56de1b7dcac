#include "appliance/services/addresses/discovery.h"

#include <sodium.h>
#include <stdlib.h>

#include "appliance/config/files.h"
#include "appliance/services/addresses/addresses.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"

/* After an address has moved, its clients need the processors first. */
#define START_DELAY (3 * SECOND)

enum { UUID_BYTES = 16 };

static struct {
    struct process wsdd;
    json_t *announced; /* what it is to say: the address and the domain; NULL if it is not to run here */
    uint64_t start_at;
} discovery = {.wsdd.name = "wsdd"};

static json_t *announcement(void)
{
    const char *address = row_text(json_array_get(replica_table("addresses"), 0), "address");

    if (!row_flag(replica_table("cluster"), "discovery") || !*address || !replica_self().number ||
        !head_id_equal(address_server(address), replica_self()))
        return NULL;
    return json_pack("{s:s, s:s}", "address", address, "domain",
                     row_text(json_array_get(replica_table("domains"), 0), "workgroup"));
}

/* The same on every head, and no other cluster's. */
static void make_uuid(char text[2 * UUID_BYTES + 1])
{
    unsigned char uuid[UUID_BYTES];

    crypto_kdf_derive_from_key(uuid, sizeof uuid, 0, "wsdduuid", replica_key());
    sodium_bin2hex(text, 2 * UUID_BYTES + 1, uuid, sizeof uuid);
}

static void start(void)
{
    char *program = installed_path("bin/lernas-announce");
    char uuid[2 * UUID_BYTES + 1];

    make_uuid(uuid);
    process_keep_running(&discovery.wsdd, COMMAND(program, row_text(discovery.announced, "address"), uuid,
                                                  row_text(replica_table("cluster"), "name"),
                                                  row_text(discovery.announced, "domain")));
    free(program);
}

void discovery_reconcile(void)
{
    json_t *wanted = announcement();

    if (!json_equal(wanted, discovery.announced)) {
        discovery_stop();
        discovery.announced = json_incref(wanted);
        discovery.start_at = monotonic_now() + START_DELAY;
    }
    json_decref(wanted);
    if (discovery.announced && !discovery.wsdd.pid && monotonic_now() >= discovery.start_at)
        start();
}

/* It is killed, since one that stopped in good order would tell Windows that the cluster has gone. */
bool discovery_stop(void)
{
    value_replace(&discovery.announced, NULL);
    return process_stop(&discovery.wsdd, 0);
}

void discovery_report(json_t *report)
{
    if (discovery.announced && monotonic_now() >= discovery.start_at)
        reports_add_service(report, &discovery.wsdd);
}
