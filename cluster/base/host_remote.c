#include "base/host_remote.h"

#include <arpa/inet.h>
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <rdma/fi_cm.h>
#include <rdma/fi_endpoint.h>
#include <rdma/fi_rma.h>
#include <stdlib.h>
#include <string.h>

#include "base/host_fabric.h"
#include "base/host_workers.h"
#include "base/memory.h"

#define PATIENCE (3 * SECOND)

enum { CONNECT_TIMEOUT_MS = 1000, SLOT_COUNT = 16, LANDING_BYTES = SLOT_COUNT * REMOTE_READ_MAX };

/* One call of `read`. */
struct batch {
    struct list_link link;
    size_t landed;
    bool wants_slot;
    struct condition changed;
};

/* A part of the landing memory, and the read that it waits for. */
struct slot {
    struct batch *batch;
    struct remote_read read;
};

struct host_remote {
    struct remote remote;
    struct fabric fabric;
    struct fabric_ticket ticket;
    struct fid_ep *endpoint;
    uint8_t *landing;
    struct slot slots[SLOT_COUNT];
    struct slot *free_slots[SLOT_COUNT];
    unsigned free_count;
    struct list batches;
    struct watch watch; /* on the completions */
    int error;          /* once it is set, no slot is looked at again */
    bool closed;
};

struct dialing {
    struct fabric_ticket ticket;
    struct host_remote *made;
};

static uint8_t *landing_of(const struct host_remote *host, const struct slot *slot)
{
    return host->landing + (size_t)(slot - host->slots) * REMOTE_READ_MAX;
}

static void break_off(struct host_remote *host, int error)
{
    if (!host->error)
        host->error = error;
    list_for_each (struct batch, batch, &host->batches, link)
        condition_wake(&batch->changed);
}

static void take_completions(struct host_remote *host)
{
    struct fi_cq_entry entries[SLOT_COUNT];
    ssize_t count = fi_cq_read(host->fabric.completions, entries, SLOT_COUNT);

    if (count < 0 && count != -FI_EAGAIN)
        break_off(host, -ECONNRESET);
    for (ssize_t i = 0; i < count; i++) {
        struct slot *slot = entries[i].op_context;

        memcpy(slot->read.into, landing_of(host, slot), slot->read.size);
        slot->batch->landed++;
        condition_wake(&slot->batch->changed);
        host->free_slots[host->free_count++] = slot;
    }
    list_for_each (struct batch, batch, &host->batches, link) {
        if (batch->wants_slot && count > 0)
            condition_wake(&batch->changed);
    }
}

static int take_down(void *argument)
{
    struct host_remote *host = *(struct host_remote **)argument;

    if (host->endpoint)
        fi_close(&host->endpoint->fid);
    fabric_close(&host->fabric);
    free(host->landing);
    free(host);
    return 0;
}

static void take_down_aside(struct host_remote *host)
{
    static const struct blocking_call call = {take_down, NULL, sizeof(struct host_remote *), PATIENCE};

    if (!host_start_aside(&call, &host))
        take_down(&host);
}

static bool awaits_completions(const struct host_remote *host)
{
    return !host->error && host->free_count < SLOT_COUNT;
}

static void reap(void *argument)
{
    struct host_remote *host = argument;
    struct fid *queue = &host->fabric.completions->fid;

    while (!host->closed) {
        if (awaits_completions(host))
            take_completions(host);
        if (awaits_completions(host) && fi_trywait(host->fabric.fabric, &queue, 1) != FI_SUCCESS)
            fiber_yield();
        else
            condition_wait(&host->watch.changed);
    }
    watch_fini(&host->watch);
    take_down_aside(host);
}

/* The provider's queue is longer than there are slots, so it has no cause to refuse. */
static void post(struct host_remote *host, struct batch *batch, const struct remote_read *read)
{
    struct slot *slot = host->free_slots[--host->free_count];

    assert(read->size <= REMOTE_READ_MAX);
    *slot = (struct slot){batch, *read};
    if (fi_read(host->endpoint, landing_of(host, slot), read->size, fi_mr_desc(host->fabric.region), 0,
                host->ticket.base + read->offset, host->ticket.key, slot))
        break_off(host, -ECONNRESET);
    condition_wake(&host->watch.changed);
}

static int read_remote(struct remote *remote, const struct remote_read *reads, size_t count,
                       uint64_t deadline)
{
    struct host_remote *host = CONTAINER_OF(remote, struct host_remote, remote);
    struct batch batch = {0};
    size_t posted = 0;

    list_append(&host->batches, &batch.link);
    while (!host->error && batch.landed < count) {
        while (!host->error && posted < count && host->free_count)
            post(host, &batch, &reads[posted++]);
        batch.wants_slot = posted < count;
        if (host->error || condition_wait_until(&batch.changed, deadline))
            continue;
        /* It may be this head that was late, in looking. */
        size_t landed = batch.landed;

        if (awaits_completions(host))
            take_completions(host);
        if (batch.landed == landed && landed < count)
            break_off(host, -ETIMEDOUT);
    }
    list_remove(&host->batches, &batch.link);
    return host->error;
}

static void close_remote(struct remote *remote)
{
    struct host_remote *host = CONTAINER_OF(remote, struct host_remote, remote);

    assert(!host->batches.count);
    host->closed = true;
    condition_wake(&host->watch.changed);
}

static int await_connection(const struct fabric *fabric)
{
    struct fi_eq_cm_entry entry;
    uint32_t event = 0;
    ssize_t size = fi_eq_sread(fabric->events, &event, &entry, sizeof entry, CONNECT_TIMEOUT_MS, 0);

    if (size == -FI_EAGAIN || size == -FI_ETIMEDOUT)
        return -ETIMEDOUT;
    return size > 0 && event == FI_CONNECTED ? 0 : -ECONNREFUSED;
}

static int dial(void *argument)
{
    struct dialing *dialing = argument;
    struct host_remote *host = dialing->made = memory_new(sizeof *host);
    const struct fabric_ticket *ticket = &dialing->ticket;

    host->ticket = *ticket;
    host->landing = memory_for_reading(LANDING_BYTES);
    int error = fabric_open(&host->fabric, ticket->provider, &ticket->address, false);

    if (!error)
        error = fabric_register(&host->fabric, host->landing, LANDING_BYTES, FI_READ);
    if (!error)
        error = fabric_new_endpoint(&host->fabric, host->fabric.info, &host->endpoint);
    if (!error)
        error = fi_connect(host->endpoint, &ticket->address, ticket->secret, sizeof ticket->secret);
    if (!error)
        error = await_connection(&host->fabric);
    if (error)
        take_down(&dialing->made);
    return error;
}

static void undo_dialing(void *argument)
{
    take_down_aside(((struct dialing *)argument)->made);
}

static int reach(struct platform *platform, const struct ticket *ticket, struct remote **remote)
{
    static const struct blocking_call call = {dial, undo_dialing, sizeof(struct dialing), PATIENCE};
    struct dialing dialing = {0};
    char subject[INET_ADDRSTRLEN];

    (void)platform;
    memcpy(&dialing.ticket, ticket, sizeof dialing.ticket);
    dialing.ticket.provider[sizeof dialing.ticket.provider - 1] = '\0';
    inet_ntop(AF_INET, &dialing.ticket.address.sin_addr, subject, sizeof subject);
    int error = host_call_aside(&call, subject, &dialing);

    if (error)
        return error;
    struct host_remote *host = dialing.made;
    /* A watch closes its descriptor, and so does libfabric. */
    int descriptor = fcntl(host->fabric.completions_descriptor, F_DUPFD_CLOEXEC, 0);

    if (descriptor < 0) {
        take_down_aside(host);
        return -EMFILE;
    }
    host->remote = (struct remote){read_remote, close_remote};
    for (; host->free_count < SLOT_COUNT; host->free_count++)
        host->free_slots[host->free_count] = &host->slots[host->free_count];
    watch_init(&host->watch, descriptor);
    fiber_start(NULL, reap, host);
    *remote = &host->remote;
    return 0;
}

void host_remote_init(struct platform *platform)
{
    platform->reach = reach;
}
