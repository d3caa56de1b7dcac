#include "holders.h"

#include "compat.h"

#include <assert.h>
#include <dirent.h>
#include <fcntl.h>

#include "base/text.h"

struct holder {
    char record[HOLDER_RECORD_SIZE];
    char *client; /* NFSv4: the name of Ganesha's own record. NLM: the address. */
    bool inherited;
    bool finished; /* NFSv4: it has sent RECLAIM_COMPLETE */
    bool busy;     /* it has asked for something since the last holders_prune */
    const void **references;
    size_t reference_count;
};

struct identity {
    char record[HOLDER_RECORD_SIZE];
    const char *client;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct holder *holders;
static size_t holder_count;
static int directory = -1;

/* Some thread holds `lock`. Only holders_load and holders_tell_ganesha go without: they run before any
 * other. */
static bool is_locked(void)
{
    if (pthread_mutex_trylock(&lock) != 0)
        return true;
    pthread_mutex_unlock(&lock);
    return false;
}

static bool is_nlm(const struct holder *holder)
{
    return begins(holder->record, "nlm-");
}

static struct identity identity_of(const struct compat_client *client)
{
    struct identity identity = {.client = client->name};
    if (client->kind != COMPAT_NO_CLIENT)
        snprintf(identity.record, sizeof identity.record, "%s-%016" PRIx64,
                 client->kind == COMPAT_NLM_CLIENT ? "nlm" : "nfs4", client->hash);
    return identity;
}

/* Its `client` is NULL if the client has just gone. */
static struct identity identify(const state_owner_t *owner)
{
    const struct compat_client client = compat_client_of(owner);
    return identity_of(&client);
}

static struct holder *find(const char *record)
{
    assert(is_locked());
    for (struct holder *holder = holders; holder < holders + holder_count; holder++)
        if (strcmp(holder->record, record) == 0)
            return holder;
    return NULL;
}

static struct holder *remember(const char *record, const char *client)
{
    holders = memory_resize(holders, (holder_count + 1) * sizeof *holders);
    struct holder *holder = &holders[holder_count++];
    *holder = (struct holder){.client = memory_copy(client, strlen(client) + 1)};
    strlcpy(holder->record, record, sizeof holder->record);
    return holder;
}

/* Removes the record. The last holder in the array moves into its place. */
static int drop(struct holder *holder)
{
    assert(is_locked());
    if (unlinkat(directory, holder->record, 0) != 0 && errno != ENOENT) {
        int error = errno;
        LogCrit(COMPONENT_FSAL, "cannot remove the record of %s: %s", holder->client, strerror(error));
        return -error;
    }
    free(holder->client);
    free(holder->references);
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
    snprintf(path, sizeof path, "%s/holders", compat_recovery_root());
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

int holders_tell_ganesha(void)
{
    int error = 0;
    for (struct holder *holder = holders; holder < holders + holder_count; holder++)
        if (!error && !is_nlm(holder))
            error = compat_add_recovery_record(holder->client);
    return error;
}

static bool has_reference(const struct holder *holder, const void *reference)
{
    for (size_t i = 0; i < holder->reference_count; i++)
        if (holder->references[i] == reference)
            return true;
    return false;
}

static void add_reference(struct holder *holder, const void *reference)
{
    holder->busy = true;
    if (has_reference(holder, reference))
        return;
    holder->references = memory_resize(holder->references, (holder->reference_count + 1) * sizeof reference);
    holder->references[holder->reference_count++] = reference;
}

static void remove_reference(const void *reference)
{
    assert(is_locked());
    for (struct holder *holder = holders; holder < holders + holder_count; holder++)
        for (size_t i = 0; i < holder->reference_count; i++)
            if (holder->references[i] == reference)
                holder->references[i] = holder->references[--holder->reference_count];
}

static int record_holder(const struct identity *identity, const void *reference)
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
    add_reference(holder, reference);
    return 0;
}

int holders_add(const state_owner_t *owner, const void *reference)
{
    struct identity identity = identify(owner);
    if (!identity.client)
        return -EAGAIN;
    pthread_mutex_lock(&lock);
    int error = record_holder(&identity, reference);
    pthread_mutex_unlock(&lock);
    return error;
}

void holders_release(const void *reference)
{
    pthread_mutex_lock(&lock);
    remove_reference(reference);
    pthread_mutex_unlock(&lock);
}

/* A lock that the owner takes meanwhile waits for `lock` in holders_add, and so keeps the record. */
void holders_release_if_unlocked(state_owner_t *owner, bool refused)
{
    pthread_mutex_lock(&lock);
    if (compat_owner_has_no_locks(owner, refused))
        remove_reference(owner);
    pthread_mutex_unlock(&lock);
}

void holders_drop_if_expired(const state_owner_t *owner)
{
    if (!compat_owner_has_expired(owner))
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

bool holders_evict(const void *reference, struct evicted_client *client)
{
    pthread_mutex_lock(&lock);
    struct holder *holder = holders;
    while (holder < holders + holder_count && !has_reference(holder, reference))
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

static bool has_record(const struct compat_client *client, const void *record)
{
    return strcmp(identity_of(client).record, record) == 0;
}

bool holders_end_lease(const struct evicted_client *client)
{
    return compat_end_lease(has_record, client->record);
}

static void note_finished(const struct compat_client *client)
{
    struct identity identity = identity_of(client);
    struct holder *holder = find(identity.record);
    if (holder)
        holder->finished = true;
}

struct holder_counts holders_awaited(void)
{
    struct holder_counts awaited = {0};
    pthread_mutex_lock(&lock);
    compat_for_each_reclaimed_client(note_finished);
    for (struct holder *holder = holders; holder < holders + holder_count; holder++) {
        if (!holder->inherited || holder->finished)
            continue;
        if (is_nlm(holder))
            awaited.nlm++;
        else
            awaited.nfs4++;
    }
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

int holders_prune(void)
{
    int error = 0;
    pthread_mutex_lock(&lock);
    for (size_t i = holder_count; i > 0 && !error; i--) {
        struct holder *holder = &holders[i - 1];
        if (holder->reference_count == 0 && !holder->busy)
            error = drop(holder);
        else
            holder->busy = false;
    }
    pthread_mutex_unlock(&lock);
    return error;
}
