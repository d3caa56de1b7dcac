#include "appliance/services/replication/replica.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/history.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "base/memory.h"
#include "membership/ledger_file.h"
#include "membership/ledger_witness.h"

enum { PROPOSAL_OPEN = 1 };

static struct {
    const char *directory;
    struct head_id self;
    uint8_t key[CLUSTER_KEY_SIZE];
    void *image;
    size_t size;
    json_t *settings;
    struct ledger_store *store;
    struct ledger *ledger;
    struct ledger_witness *witness;
    int *outcome; /* of the open proposal, if there is one */
    int own_outcome;
    uint64_t retry_at;
    struct refusal problem;
    json_t *peers;       /* what STATE_PEERS was last written for */
    bool config_damaged; /* STATE_CONFIG was damaged at the start */
    bool only_peers;     /* it still is, so the copy holds only STATE_PEERS */
} replica;

char *replica_path(const char *name)
{
    return text_format("%s/%s", replica.directory, name);
}

static bool adopt(const void *image, size_t size, struct refusal *refusal)
{
    struct config *config = config_open(image, size, refusal);

    if (!config)
        return false;
    free(replica.image);
    replica.image = config_image(config, &replica.size);
    value_replace(&replica.settings, config_settings(config));
    config_close(config);
    return true;
}

static bool save(const char *name, const void *data, size_t size, struct refusal *refusal)
{
    char *path = replica_path(name);
    int error = file_save(path, data, size, 0600);

    if (error)
        refusal_fill(refusal, NULL, "%s cannot be written: %s", path, strerror(-error));
    free(path);
    return !error;
}

static char *load(const char *name, size_t *size, struct refusal *refusal)
{
    char *path = replica_path(name);
    char *data = file_read(path, size);
    int error = errno;

    if (!data)
        refusal_fill(refusal, NULL, "%s cannot be read: %s", path, strerror(error));
    free(path);
    errno = error;
    return data;
}

static bool adopt_file(const char *name, struct refusal *refusal)
{
    size_t size = 0;
    char *image = load(name, &size, refusal);
    bool ok = image && (size || refuse(refusal, NULL, "%s is empty", name)) && adopt(image, size, refusal);

    free(image);
    return ok;
}

static bool load_configuration(struct refusal *refusal)
{
    if (adopt_file(STATE_CONFIG, refusal))
        return true;
    log_warning(STATE_CONFIG " is damaged, and will be taken from the others: %s", refusal->reason);
    replica.config_damaged = replica.only_peers = true;
    return adopt_file(STATE_PEERS, &(struct refusal){0});
}

bool replica_init(const char *state_directory, struct refusal *refusal)
{
    size_t key_size = 0;
    uint64_t number = 0;

    replica.directory = state_directory;

    char *id = load(STATE_HEAD_ID, NULL, refusal);

    if (!id)
        return errno == ENOENT && adopt(NULL, 0, refusal);

    char *key = load(STATE_CLUSTER_KEY, &key_size, refusal);
    bool ok = key && number_parse(text_trim(id), HEAD_MAX, &number) && key_size == CLUSTER_KEY_SIZE &&
              load_configuration(refusal);

    if (ok) {
        replica.self.number = (uint32_t)number;
        memcpy(replica.key, key, CLUSTER_KEY_SIZE);
    }
    free(id);
    free(key);
    return ok || refuse(refusal, NULL,
                        "the files in %s are damaged; empty it, and join the cluster again, or if no head is "
                        "left use \"lernas cluster recover\"",
                        state_directory);
}

static void remove_state(const char *name)
{
    char *path = replica_path(name);

    unlink(path);
    free(path);
}

bool replica_enrol(struct head_id self, const uint8_t key[CLUSTER_KEY_SIZE], const void *image, size_t size,
                   struct refusal *refusal)
{
    char id[16];

    snprintf(id, sizeof id, "%u\n", self.number);
    remove_state(STATE_LEDGER);
    /* Another cluster's ballots would outrank this one's. */
    remove_state(STATE_DISK_TABLES);
    /* The id goes last: without it, the other files count for nothing. */
    if (!save(STATE_CLUSTER_KEY, key, CLUSTER_KEY_SIZE, refusal) ||
        !save(STATE_CONFIG, image, size, refusal) || !save(STATE_HEAD_ID, id, strlen(id), refusal) ||
        !adopt(image, size, refusal))
        return false;
    replica.self = self;
    memcpy(replica.key, key, CLUSTER_KEY_SIZE);
    event_loop_wake();
    return true;
}

void replica_forget(void)
{
    assert(!replica.ledger);
    remove_state(STATE_HEAD_ID);
    remove_state(STATE_CLUSTER_KEY);
    remove_state(STATE_CONFIG);
    remove_state(STATE_PEERS);
    remove_state(STATE_LEDGER);
    value_replace(&replica.peers, NULL);
    replica.config_damaged = replica.only_peers = false;
    replica.self.number = 0;
    adopt(NULL, 0, &replica.problem);
}

struct head_id replica_self(void)
{
    return replica.self;
}

const uint8_t *replica_key(void)
{
    return replica.key;
}

json_t *replica_settings(void)
{
    assert(manager_lock_held());
    return replica.settings;
}

json_t *replica_table(const char *name)
{
    return json_object_get(replica_settings(), name);
}

json_t *replica_head(struct head_id head)
{
    return rows_find_number(replica_table("heads"), "id", head.number);
}

json_t *replica_guards(void)
{
    return json_array_get(replica_table("guards"), 0);
}

int64_t replica_generation(void)
{
    return row_number(replica_table("cluster"), "generation");
}

struct head_id head_of(const json_t *row)
{
    return (struct head_id){(uint32_t)row_number(row, "id")};
}

struct config *replica_copy(void)
{
    struct refusal refusal;
    struct config *config = config_open(replica.image, replica.size, &refusal);

    if (!config)
        abort(); /* the image was made from an open configuration */
    return config;
}

/* Enough of the configuration to find the other heads with, and nothing that lets anybody in. */
static void save_peers(void)
{
    const json_t *cluster = replica_table("cluster");
    json_t *peers =
        json_pack("{s:O, s:O, s:O, s:O}", "heads", replica_table("heads"), "guards", replica_table("guards"),
                  "name", json_object_get(cluster, "name"), "patience", json_object_get(cluster, "patience"));
    struct refusal refusal;
    size_t size;

    if (json_equal(peers, replica.peers)) {
        json_decref(peers);
        return;
    }

    struct config *config = config_open(NULL, 0, &refusal);
    bool made =
        config_run(config,
                   "UPDATE cluster SET name = :name, patience = :patience;"
                   "UPDATE guards SET tie_breaker_disk = :guards ->> '$[0].tie_breaker_disk',"
                   "  tie_breaker_label = :guards ->> '$[0].tie_breaker_label';"
                   "INSERT INTO heads (id, name, address, joined) SELECT value ->> 'id', value ->> 'name',"
                   "  value ->> 'address', value ->> 'joined' FROM json_each(:heads)",
                   peers, &refusal);
    void *image = config_image(config, &size);

    if (made && save(STATE_PEERS, image, size, &refusal))
        value_replace(&replica.peers, json_incref(peers));
    else
        log_warning("%s", refusal.reason);
    free(image);
    config_close(config);
    json_decref(peers);
}

static void apply(void *context, struct ledger_number number, const void *data, size_t size)
{
    struct refusal refusal;

    (void)context;
    (void)number;
    if (!adopt(data, size, &refusal)) {
        log_error("the cluster's configuration cannot be used: %s", refusal.reason);
        exit(EXIT_FAILURE);
    }
    /* The ledger has it safe, and hands it over again after a restart. */
    if (!save(STATE_CONFIG, data, size, &refusal))
        log_warning("%s", refusal.reason);
    replica.only_peers = false;
    save_peers();
    log_info("configuration %ld is in force", replica_generation());
}

bool replica_attach(struct group *group)
{
    char *path = replica_path(STATE_LEDGER);

    replica.store = ledger_file_open(path);

    struct ledger_setup setup = {.self = replica.self, .store = replica.store, .apply = apply};
    int error = ledger_open(group, &setup, &replica.ledger);

    if (error) {
        refusal_fill(&replica.problem, NULL, "the ledger %s cannot be read: %s", path, strerror(-error));
        log_error("%s", replica.problem.reason);
        ledger_file_close(replica.store);
        replica.ledger = NULL;
    } else {
        ledger_set_witness(replica.ledger, replica.witness);
    }
    free(path);
    return !error;
}

static void proposal_ended(void *context, int status)
{
    (void)context;
    if (replica.outcome)
        *replica.outcome = status;
    replica.outcome = NULL;
}

void replica_detach(void)
{
    if (!replica.ledger)
        return;
    ledger_close(replica.ledger);
    ledger_file_close(replica.store);
    replica.ledger = NULL;
    proposal_ended(NULL, -ECONNABORTED);
}

static bool ledger_is_empty(void)
{
    return ledger_number_compare(ledger_applied(replica.ledger), (struct ledger_number){0}) == 0;
}

bool replica_current(void)
{
    return replica.ledger && ledger_current(replica.ledger) && !ledger_is_empty();
}

const char *replica_obstacle(void)
{
    if (!replica.self.number)
        return "this head is in no cluster; use \"lernas cluster create\" or \"lernas cluster join\", or "
               "\"lernas cluster recover\" if its disks hold a cluster that has lost its heads";
    if (!replica.ledger)
        return *replica.problem.reason ? replica.problem.reason : "corosync is not running on this head";
    if (!ledger_current(replica.ledger))
        return ledger_obstacle(replica.ledger);
    if (ledger_is_empty() && replica.only_peers)
        return "every copy of the configuration is damaged; bring it back from the disks with \"lernas "
               "cluster "
               "leave --yes\" and \"lernas cluster recover\"";
    return ledger_is_empty() ? "the cluster is being founded" : NULL;
}

static int offer(struct config *config, int *outcome)
{
    assert(manager_lock_held());
    assert(!replica.outcome); /* REPLICA3 */

    size_t size;
    void *image = config_image(config, &size);
    int error = ledger_propose(replica.ledger, image, size, proposal_ended, NULL);

    free(image);
    *outcome = error ? error : PROPOSAL_OPEN;
    if (!error)
        replica.outcome = outcome;
    event_loop_wake();
    return error;
}

int replica_propose(struct config *config)
{
    int64_t generation = row_number(config_row(config, "SELECT generation FROM cluster", NULL), "generation");
    int outcome;

    while (replica.outcome)
        event_loop_await(UINT64_MAX);
    if (!replica.ledger)
        return -ENOLINK;
    if (generation != replica_generation() + 1)
        return -ESTALE;
    offer(config, &outcome);
    while (outcome == PROPOSAL_OPEN)
        event_loop_await(UINT64_MAX);
    return outcome;
}

static bool record(struct config *config, const char *what, struct refusal *refusal)
{
    if (what)
        return history_record(config, row_text(replica_head(replica.self), "name"), what, refusal);
    return config_run(config, "UPDATE cluster SET generation = generation + 1", NULL, refusal);
}

bool replica_amend(const char *sql, const json_t *values, const char *what)
{
    if (!replica.ledger || !ledger_current(replica.ledger) || replica.outcome)
        return false;

    struct config *config = replica_copy();
    struct refusal refusal;
    bool offered = config_run(config, sql, values, &refusal) && record(config, what, &refusal) &&
                   !offer(config, &replica.own_outcome);

    config_close(config);
    return offered;
}

void replica_set_witness(struct ledger_witness *witness)
{
    replica.witness = witness;
}

/* A head's first act in a quorum is to say that it has joined. The founder's is also the ledger's first
 * entry. */
void replica_reconcile(void)
{
    const json_t *self = replica_head(replica.self);

    if (replica.ledger && timer_due(&replica.retry_at, SECOND))
        ledger_retry(replica.ledger);
    if (self && !row_flag(self, "joined"))
        replica_amend("UPDATE heads SET joined = TRUE WHERE id = :id", self, "joined the cluster");
    else if (self && replica.ledger && ledger_is_empty() && !replica.only_peers)
        replica_amend("", self, "replaced the damaged ledger from its own copy");
}

void replica_add_repaired(json_t *files)
{
    if (replica.config_damaged && !replica.only_peers)
        json_array_append_new(files, json_string(STATE_CONFIG));
    if (replica_current() && ledger_repaired(replica.ledger))
        json_array_append_new(files, json_string(STATE_LEDGER));
}
