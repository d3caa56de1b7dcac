#include "holders.h"

#include <city.h>
#include <dirent.h>

#include "base/text.h"

struct holder {
    char record[HOLDER_RECORD_SIZE];
    char *client; /* NFSv4: the name of Ganesha's own record. NLM: the address. */
    bool inherited;
    bool finished; /* NFSv4: it has sent RECLAIM_COMPLETE */
    bool busy;     /* it has asked for something since the last sweep */
    const void **reasons;
    size_t reason_count;
};

struct identity {
    char record[HOLDER_RECORD_SIZE];
    const char *client;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct holder *holders;
static size_t holder_count;
static int directory = -1;

static bool is_nlm(const struct holder *holder)
{
    return begins(holder->record, "nlm-");
}

static struct identity identity_of(const char *protocol, const char *id, size_t length, const char *client)
{
    struct identity identity = {.client = client};
    snprintf(identity.record, sizeof identity.record, "%s-%016" PRIx64, protocol, CityHash64(id, length));
    return identity;
}

static struct identity identity_of_nfs4(const nfs_client_id_t *client)
{
    const nfs_client_record_t *known = client->cid_client_record;
    return identity_of("nfs4", known->cr_client_val, (size_t)known->cr_client_val_len, client->cid_recov_tag);
}

static nfs_client_id_t *client_at(struct rbt_node *node)
{
    const struct hash_data *data = RBT_OPAQ(node);
    return data->val.addr;
}

/* Ganesha does not say whose an NFSv4.0 OPEN is, but it keeps that client's lease reserved meanwhile. */
static void match_request(struct rbt_node *node, void *identity)
{
    const nfs_client_id_t *client = client_at(node);
    bool matches = op_ctx->nfs_minorvers > 0
                       ? client->cid_clientid == *op_ctx->clientid
                       : client->cid_minorversion == 0 && client->cid_lease_reservations > 0 &&
                             client->gsh_client == op_ctx->client;
    if (matches)
        *(struct identity *)identity = identity_of_nfs4(client);
}

/* Its `client` is NULL if the client has just gone. */
static struct identity identify(const state_owner_t *owner)
{
    if (owner && owner->so_type == STATE_LOCK_OWNER_NLM) {
        const char *address = owner->so_owner.so_nlm_owner.so_client->slc_nsm_client->ssc_nlm_caller_name;
        return identity_of("nlm", address, strlen(address), address);
    }
    if (owner)
        return identity_of_nfs4(owner->so_owner.so_nfs4_owner.so_clientrec);
    struct identity identity = {0};
    hashtable_for_each(ht_confirmed_client_id, match_request, &identity);
    return identity;
}

static struct holder *find(const char *record)
{
    for (struct holder *holder = holders; holder < holders + holder_count; holder++)
        if (strcmp(holder->record, record) == 0)
            return holder;
    return NULL;
}

static struct holder *remember(const char *record, const char *client)
{
    holders = gsh_realloc(holders, (holder_count + 1) * sizeof *holders);
    struct holder *holder = &holders[holder_count++];
    *holder = (struct holder){.client = gsh_strdup(client)};
    strlcpy(holder->record, record, sizeof holder->record);
    return holder;
}

/* The last holder takes its place. */
static int drop(struct holder *holder)
{
    if (unlinkat(directory, holder->record, 0) != 0 && errno != ENOENT) {
        int error = errno;
        LogCrit(COMPONENT_FSAL, "cannot remove the record of %s: %s", holder->client, strerror(error));
        return -error;
    }
    gsh_free(holder->client);
    gsh_free(holder->reasons);
    *holder = holders[--holder_count];
    return 0;
}

static int inherit(const char *record)
{
    char client[PATH_MAX] = "";
    if (readlinkat(directory, record, client, sizeof client - 1) < 0)
        return -errno;
    remember(record, client)->inherited = true;
    return 0;
}

int holders_load(void)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/holders", nfs_param.nfsv4_param.recov_root);
    if (mkdir(path, 0700) != 0 && errno != EEXIST)
        return -errno;
    directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    struct dirent **entries;
    int count = directory < 0 ? -1 : scandirat(directory, ".", &entries, NULL, NULL);
    if (count < 0)
        return -errno;

    int error = 0;
    for (int i = 0; i < count; i++) {
        if (!error && entries[i]->d_name[0] != '.')
            error = inherit(entries[i]->d_name);
        free(entries[i]);
    }
    free(entries);
    return error ? error : (int)holder_count;
}

/* Ganesha's record is a directory, or a chain of them if the name is too long for one. */
static int make_ganesha_record(const char *name)
{
    char path[2 * PATH_MAX];
    size_t end = (size_t)snprintf(path, PATH_MAX, "%s/%s", nfs_param.nfsv4_param.recov_root,
                                  nfs_param.nfsv4_param.recov_dir);
    for (size_t done = 0; done < strlen(name) && end < PATH_MAX; done += NAME_MAX) {
        end += (size_t)snprintf(path + end, sizeof path - end, "/%.*s", NAME_MAX, name + done);
        if (mkdir(path, 0700) != 0 && errno != EEXIST)
            return -errno;
    }
    return 0;
}

int holders_tell_ganesha(void)
{
    int error = 0;
    for (struct holder *holder = holders; holder < holders + holder_count; holder++)
        if (!error && !is_nlm(holder))
            error = make_ganesha_record(holder->client);
    return error;
}

static bool has_reason(const struct holder *holder, const void *reason)
{
    for (size_t i = 0; i < holder->reason_count; i++)
        if (holder->reasons[i] == reason)
            return true;
    return false;
}

static void add_reason(struct holder *holder, const void *reason)
{
    holder->busy = true;
    if (has_reason(holder, reason))
        return;
    holder->reasons = gsh_realloc(holder->reasons, (holder->reason_count + 1) * sizeof reason);
    holder->reasons[holder->reason_count++] = reason;
}

static void remove_reason(const void *reason)
{
    for (struct holder *holder = holders; holder < holders + holder_count; holder++)
        for (size_t i = 0; i < holder->reason_count; i++)
            if (holder->reasons[i] == reason)
                holder->reasons[i] = holder->reasons[--holder->reason_count];
}

static int record_holder(const struct identity *identity, const void *reason)
{
    struct holder *holder = find(identity->record);
    /* The same client, from another address. */
    if (holder && strcmp(holder->client, identity->client) != 0) {
        int error = drop(holder);
        if (error)
            return error;
        holder = NULL;
    }
    if (!holder) {
        if (symlinkat(identity->client, directory, identity->record) != 0 && errno != EEXIST)
            return errno == ENOSPC ? -ENOSPC : -EAGAIN;
        holder = remember(identity->record, identity->client);
    }
    add_reason(holder, reason);
    return 0;
}

int holders_add(const state_owner_t *owner, const void *reason)
{
    struct identity identity = identify(owner);
    if (!identity.client)
        return -EAGAIN;
    pthread_mutex_lock(&lock);
    int error = record_holder(&identity, reason);
    pthread_mutex_unlock(&lock);
    return error;
}

void holders_release(const void *reason)
{
    pthread_mutex_lock(&lock);
    remove_reason(reason);
    pthread_mutex_unlock(&lock);
}

/* Ganesha lists a lock with its owner before it asks us for it, so one that is being taken is counted. */
void holders_release_if_unlocked(state_owner_t *owner, bool refused)
{
    pthread_mutex_lock(&lock);
    pthread_mutex_lock(&owner->so_mutex);
    const struct glist_head *locks = &owner->so_lock_list;
    if ((refused ? locks->next->next : locks->next) == locks)
        remove_reason(owner);
    pthread_mutex_unlock(&owner->so_mutex);
    pthread_mutex_unlock(&lock);
}

void holders_drop_if_expired(const state_owner_t *owner)
{
    if (owner->so_type != STATE_LOCK_OWNER_NFSV4 ||
        owner->so_owner.so_nfs4_owner.so_clientrec->cid_confirmed != EXPIRED_CLIENT_ID)
        return;
    struct identity identity = identify(owner);
    pthread_mutex_lock(&lock);
    struct holder *holder = find(identity.record);
    if (holder && drop(holder) != 0)
        LogFatal(COMPONENT_FSAL, "exiting with the locks of an expired client still pinned");
    pthread_mutex_unlock(&lock);
}

bool holders_is_inherited(const state_owner_t *owner)
{
    struct identity identity = identify(owner);
    pthread_mutex_lock(&lock);
    const struct holder *holder = find(identity.record);
    bool inherited = holder && holder->inherited;
    pthread_mutex_unlock(&lock);
    return inherited;
}

bool holders_evict(const void *reason, struct evicted_client *client)
{
    pthread_mutex_lock(&lock);
    struct holder *holder = holders;
    while (holder < holders + holder_count && !has_reason(holder, reason))
        holder++;
    bool found = holder < holders + holder_count;
    if (found) {
        client->nlm = is_nlm(holder);
        strlcpy(client->record, holder->record, sizeof client->record);
        strlcpy(client->name, holder->client, sizeof client->name);
        if (drop(holder) != 0)
            LogFatal(COMPONENT_FSAL, "exiting with a broken lock still recorded");
    }
    pthread_mutex_unlock(&lock);
    return found;
}

struct lease_search {
    const char *record;
    bool in_use;
};

static void end_lease(struct rbt_node *node, void *argument)
{
    struct lease_search *search = argument;
    nfs_client_id_t *client = client_at(node);
    if (strcmp(identity_of_nfs4(client).record, search->record) != 0)
        return;
    pthread_mutex_lock(&client->cid_mutex);
    search->in_use = client->cid_lease_reservations > 0;
    client->cid_last_renew = 0;
    pthread_mutex_unlock(&client->cid_mutex);
}

bool holders_end_lease(const struct evicted_client *client)
{
    struct lease_search search = {client->record, false};
    hashtable_for_each(ht_confirmed_client_id, end_lease, &search);
    return !search.in_use;
}

static void note_if_finished(struct rbt_node *node, void *unused)
{
    const nfs_client_id_t *client = client_at(node);
    if (client->cid_minorversion == 0 || !client->cid_cb.v41.cid_reclaim_complete)
        return;
    struct identity identity = identity_of_nfs4(client);
    struct holder *holder = find(identity.record);
    if (holder)
        holder->finished = true;
}

struct holder_counts holders_awaited(void)
{
    struct holder_counts awaited = {0};
    pthread_mutex_lock(&lock);
    hashtable_for_each(ht_confirmed_client_id, note_if_finished, NULL);
    for (struct holder *holder = holders; holder < holders + holder_count; holder++)
        if (holder->inherited && !holder->finished)
            ++*(is_nlm(holder) ? &awaited.nlm : &awaited.nfs4);
    pthread_mutex_unlock(&lock);
    return awaited;
}

void holders_for_each_nlm(void (*visit)(const char *client, const char *argument), const char *argument)
{
    pthread_mutex_lock(&lock);
    for (struct holder *holder = holders; holder < holders + holder_count; holder++)
        if (holder->inherited && is_nlm(holder))
            visit(holder->client, argument);
    pthread_mutex_unlock(&lock);
}

int holders_sweep(void)
{
    int error = 0;
    pthread_mutex_lock(&lock);
    for (size_t i = holder_count; i > 0 && !error; i--) {
        struct holder *holder = &holders[i - 1];
        if (holder->reason_count == 0 && !holder->busy)
            error = drop(holder);
        else
            holder->busy = false;
    }
    pthread_mutex_unlock(&lock);
    return error;
}
