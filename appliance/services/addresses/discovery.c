#include "appliance/services/addresses/discovery.h"

#include <sodium.h>
#include <stdlib.h>

#include "appliance/config/files.h"
#include "appliance/services/addresses/addresses.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/arguments.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"

/* After an address has moved, its clients need the processors first. */
#define START_DELAY (3 * SECOND)

enum { UUID_BYTES = 16 };

static struct {
    struct process wsdd;
    struct process avahi;
    json_t *announced; /* the address, the domain and `backups`; NULL if they are not to run here */
    json_t *backups;   /* the shares for Time Machine */
    uint64_t listed;
    uint64_t start_at;
} discovery = {.wsdd.name = "wsdd", .avahi.name = "avahi"};

static json_t *backup_shares(void)
{
    if (render_changed(&discovery.listed)) {
        value_replace(&discovery.backups, json_array());
        rows_for_each (share, replica_table("shares"))
            if (row_flag(share, "time_machine") && row_flag(share, "smb") && !row_flag(share, "deleting"))
                json_array_append(discovery.backups, json_object_get(share, "name"));
    }
    return discovery.backups ? discovery.backups : json_null();
}

static json_t *announcement(void)
{
    const char *address = row_text(json_array_get(replica_table("addresses"), 0), "address");

    if (!row_flag(replica_table("cluster"), "discovery") || !*address || !replica_self().number ||
        !head_id_equal(address_server(address), replica_self()))
        return NULL;
    return json_pack("{s:s, s:s, s:O}", "address", address, "domain",
                     row_text(json_array_get(replica_table("domains"), 0), "workgroup"), "backups",
                     backup_shares());
}

/* The same on every head, and no other cluster's. */
static void make_uuid(char text[2 * UUID_BYTES + 1])
{
    unsigned char uuid[UUID_BYTES];

    crypto_kdf_derive_from_key(uuid, sizeof uuid, 0, "wsdduuid", replica_key());
    sodium_bin2hex(text, 2 * UUID_BYTES + 1, uuid, sizeof uuid);
}

static void start_wsdd(void)
{
    char *program = installed_path("bin/lernas-announce");
    char uuid[2 * UUID_BYTES + 1];

    make_uuid(uuid);
    process_keep_running(&discovery.wsdd, COMMAND(program, row_text(discovery.announced, "address"), uuid,
                                                  row_text(replica_table("cluster"), "name"),
                                                  row_text(discovery.announced, "domain")));
    free(program);
}

static void start_avahi(void)
{
    json_t *words =
        json_pack("[o, s, s]", arguments_program("lernas-bonjour"), row_text(discovery.announced, "address"),
                  row_text(replica_table("cluster"), "name"));

    json_array_extend(words, json_object_get(discovery.announced, "backups"));
    arguments_run(process_keep_running, &discovery.avahi, words);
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
    if (!discovery.announced || monotonic_now() < discovery.start_at)
        return;
    if (!discovery.wsdd.pid)
        start_wsdd();
    if (!discovery.avahi.pid)
        start_avahi();
}

/* They are killed, since one that stopped in good order would tell clients that the cluster has gone. */
bool discovery_stop(void)
{
    value_replace(&discovery.announced, NULL);
    process_stop(&discovery.avahi, 0);
    return process_stop(&discovery.wsdd, 0) && !discovery.avahi.pid;
}

void discovery_report(json_t *report)
{
    if (discovery.announced && monotonic_now() >= discovery.start_at) {
        reports_add_service(report, &discovery.wsdd);
        reports_add_service(report, &discovery.avahi);
    }
}
