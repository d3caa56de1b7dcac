#include "resends.h"

#include "compat.h"

#include <search.h>

/* What is sent again comes among a client's first requests, and while the core still has the receipts. */
#define WATCH_SECONDS 600
#define WATCHED_IDS 512
#define WATCHED_CHANGES 256

#define CLIENTS_MAX 16384

struct client {
    uint64_t hash;
    unsigned changes;
    unsigned id_count;
    uint32_t ids[WATCHED_IDS];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *clients;
static size_t client_count;
static uint64_t address_hash;
static time_t watch_until;

static time_t seconds_now(void)
{
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &clock);
    return clock.tv_sec;
}

static uint64_t hash_of(const sockaddr_t *peer)
{
    const struct sockaddr_in6 *six = (const void *)peer;
    const struct sockaddr_in *four = (const void *)peer;
    const void *address =
        peer->ss_family == AF_INET6 ? (const void *)&six->sin6_addr.s6_addr32[3] : &four->sin_addr;
    uint64_t hash = compat_hash(address, sizeof four->sin_addr, address_hash);
    return hash ? hash : 1;
}

static int compare(const void *first, const void *second)
{
    return ORDER_OF(*(const uint64_t *)first, *(const uint64_t *)second);
}

/* Under the lock. NULL if there are too many. */
static struct client *client_of(uint64_t hash)
{
    struct client *const *found = tfind(&hash, &clients, compare);
    if (!found && client_count < CLIENTS_MAX) {
        found =
            tsearch(memory_copy(&(struct client){.hash = hash}, sizeof(struct client)), &clients, compare);
        client_count++;
    }
    return found ? *found : NULL;
}

static void note_compound(const sockaddr_t *peer, uint32_t id)
{
    if (seconds_now() > watch_until)
        return;
    pthread_mutex_lock(&lock);
    struct client *client = client_of(hash_of(peer));
    if (client && client->id_count < WATCHED_IDS)
        client->ids[client->id_count++] = id;
    pthread_mutex_unlock(&lock);
}

void resends_start(const char *address)
{
    address_hash = compat_hash(address, strlen(address), 0);
    watch_until = seconds_now() + WATCH_SECONDS;
    compat_watch_compounds(note_compound);
}

static bool is_watched(uint64_t hash, bool counts)
{
    if (seconds_now() > watch_until)
        return false;
    pthread_mutex_lock(&lock);
    struct client *client = client_of(hash);
    bool watched = client && client->changes < WATCHED_CHANGES;
    if (watched && counts)
        client->changes++;
    pthread_mutex_unlock(&lock);
    return watched;
}

static bool has_sent(uint64_t hash, uint32_t id, bool uses_up)
{
    bool sent = false;
    pthread_mutex_lock(&lock);
    struct client *client = client_of(hash);
    for (unsigned i = client->id_count; i-- > 0;) {
        sent |= client->ids[i] == id;
        if (client->ids[i] == id && uses_up)
            client->ids[i] = client->ids[--client->id_count];
    }
    pthread_mutex_unlock(&lock);
    return sent;
}

/* RESEND1 and RESEND2, for a client that is watched. */
static bool has_receipt(const struct lernas_handle *directory, const struct lernas_receipt *receipt,
                        bool uses_up)
{
    uint32_t *ids;
    bool found = false;
    bool keeps_id = !compat_current_call().in_session;
    int count = lernas_find_receipts(session, directory, receipt->client, receipt->change, &ids);
    for (int i = 0; i < count && !found; i++)
        found = keeps_id ? ids[i] == receipt->request : has_sent(receipt->client, ids[i], uses_up);
    free(ids);
    return found;
}

static struct lernas_receipt receipt_of(enum resend_kind kind, const struct lernas_handle *directory,
                                        const char *name)
{
    uint64_t place =
        compat_hash(directory, sizeof *directory, (uint64_t)op_ctx->creds.caller_uid << 32 | kind);
    return (struct lernas_receipt){hash_of(compat_client_socket_address()),
                                   compat_hash(name, strlen(name), place), compat_current_call().id};
}

bool resends_was_done(enum resend_kind kind, const struct lernas_handle *directory, const char *name)
{
    const struct lernas_receipt receipt = receipt_of(kind, directory, name);
    return is_watched(receipt.client, false) && has_receipt(directory, &receipt, false);
}

int resends_run(enum resend_kind kind, const struct lernas_handle *directory, const char *name,
                int (*change)(void *argument), void *argument)
{
    if (!compat_client_socket_address())
        return change(argument);

    const struct lernas_receipt receipt = receipt_of(kind, directory, name);
    bool watched = is_watched(receipt.client, true);
    if (watched && has_receipt(directory, &receipt, true))
        return 1;
    lernas_set_receipt(&receipt);
    int error = change(argument);
    lernas_set_receipt(NULL);
    /* The earlier server's call may have been on its way until now. */
    return watched && (error == -EEXIST || error == -ENOENT) && has_receipt(directory, &receipt, true)
               ? 1
               : error;
}
