#include "base/host_exposure.h"

#include <arpa/inet.h>
#include <errno.h>
#include <ifaddrs.h>
#include <poll.h>
#include <pthread.h>
#include <rdma/fi_cm.h>
#include <rdma/fi_endpoint.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/host_fabric.h"
#include "base/host_workers.h"
#include "base/ids.h"
#include "base/memory.h"

/* An adapter pins the memory as it is registered, which takes long for a large cache. */
#define PATIENCE (60 * SECOND)

/* A head that loses power never hangs up. So when all places are taken, the oldest connection goes. */
enum { READERS_MAX = 2 * HEAD_MAX, CONNECTION_DATA_MAX = 256 };

struct host_exposure {
    struct exposure exposure;
    struct fabric fabric;
    struct fabric_ticket ticket;
    struct fid_pep *listener;
    struct fid_ep *readers[READERS_MAX]; /* the oldest first */
    unsigned reader_count;
    int stop; /* an eventfd */
    bool has_thread;
    pthread_t thread;
};

struct opening {
    struct host_exposure *made; /* first, since closing needs nothing else */
    char network[INET_ADDRSTRLEN + 3];
    struct in_addr preferred;
    void *memory;
    size_t size;
};

static uint16_t listening_port;

static void drop_reader(struct host_exposure *host, const struct fid *reader)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < host->reader_count; i++) {
        if (&host->readers[i]->fid == reader)
            fi_close(&host->readers[i]->fid);
        else
            host->readers[kept++] = host->readers[i];
    }
    host->reader_count = kept;
}

/* Some providers pad the data of a request. */
static void answer_request(struct host_exposure *host, const struct fi_eq_cm_entry *request, size_t size)
{
    struct fid_ep *reader;

    if (size < sizeof *request + FABRIC_SECRET_BYTES ||
        sodium_memcmp(request->data, host->ticket.secret, FABRIC_SECRET_BYTES) != 0) {
        fi_reject(host->listener, request->info->handle, NULL, 0);
        return;
    }
    if (host->reader_count == READERS_MAX)
        drop_reader(host, &host->readers[0]->fid);
    if (fabric_new_endpoint(&host->fabric, request->info, &reader))
        return;
    host->readers[host->reader_count++] = reader;
    if (fi_accept(reader, NULL, 0))
        drop_reader(host, &reader->fid);
}

static void take_event(struct host_exposure *host)
{
    _Alignas(struct fi_eq_cm_entry) uint8_t room[sizeof(struct fi_eq_cm_entry) + CONNECTION_DATA_MAX];
    struct fi_eq_cm_entry *entry = (void *)room;
    struct fi_eq_err_entry failure = {0};
    uint32_t event = 0;
    ssize_t size = fi_eq_read(host->fabric.events, &event, room, sizeof room, 0);

    if (size == -FI_EAVAIL && fi_eq_readerr(host->fabric.events, &failure, 0) > 0)
        drop_reader(host, failure.fid);
    if (size > 0 && event == FI_SHUTDOWN)
        drop_reader(host, entry->fid);
    if (size > 0 && event == FI_CONNREQ) {
        answer_request(host, entry, (size_t)size);
        fabric_free_info(entry->info);
    }
}

/* Nothing completes here, but asking is what makes the tcp provider answer reads. */
static void make_progress(const struct fabric *fabric)
{
    if (fi_cq_read(fabric->completions, &(struct fi_cq_entry){0}, 1) == -FI_EAVAIL)
        fi_cq_readerr(fabric->completions, &(struct fi_cq_err_entry){0}, 0);
}

static void *serve(void *argument)
{
    struct host_exposure *host = argument;
    const struct fabric *fabric = &host->fabric;
    struct fid *queues[] = {&fabric->events->fid, &fabric->completions->fid};
    struct pollfd waits[] = {{.fd = host->stop, .events = POLLIN},
                             {.fd = fabric->events_descriptor, .events = POLLIN},
                             {.fd = fabric->completions_descriptor, .events = POLLIN}};

    while (!waits[0].revents) {
        make_progress(fabric);
        take_event(host);
        bool may_sleep = fi_trywait(fabric->fabric, queues, COUNT_OF(queues)) == FI_SUCCESS;

        poll(waits, COUNT_OF(waits), may_sleep ? -1 : 0);
    }
    return NULL;
}

static int take_down(void *argument)
{
    struct host_exposure *host = *(struct host_exposure **)argument;

    if (host->has_thread) {
        eventfd_write(host->stop, 1);
        pthread_join(host->thread, NULL);
    }
    while (host->reader_count)
        drop_reader(host, &host->readers[0]->fid);
    if (host->listener)
        fi_close(&host->listener->fid);
    fabric_close(&host->fabric);
    if (host->stop >= 0)
        close(host->stop);
    free(host);
    return 0;
}

static const struct blocking_call closing = {take_down, NULL, sizeof(struct host_exposure *), PATIENCE};

/* Without a thread to be had it blocks the loop, for the memory must not stay open. */
static void close_exposure(struct exposure *exposure)
{
    struct host_exposure *host = CONTAINER_OF(exposure, struct host_exposure, exposure);

    if (host_call_aside(&closing, "closing an exposure", &host) == -EAGAIN)
        take_down(&host);
}

static void undo_opening(void *argument)
{
    if (!host_start_aside(&closing, argument))
        take_down(argument);
}

static int find_address(struct opening *opening, struct in_addr *found)
{
    char *slash = strchr(opening->network, '/');
    unsigned long prefix = slash ? strtoul(slash + 1, NULL, 10) : 0;
    struct in_addr network;
    struct ifaddrs *interfaces;
    int error = -EADDRNOTAVAIL;

    if (prefix < 1 || prefix > 32)
        return -EINVAL;
    *slash = '\0';
    if (inet_pton(AF_INET, opening->network, &network) != 1)
        return -EINVAL;
    if (getifaddrs(&interfaces))
        return -errno;
    for (const struct ifaddrs *each = interfaces; each; each = each->ifa_next) {
        if (!each->ifa_addr || each->ifa_addr->sa_family != AF_INET)
            continue;
        struct in_addr address = ((const struct sockaddr_in *)(void *)each->ifa_addr)->sin_addr;
        bool inside = ntohl(address.s_addr ^ network.s_addr) >> (32 - prefix) == 0;

        if (inside && (error || address.s_addr == opening->preferred.s_addr)) {
            *found = address;
            error = 0;
        }
    }
    freeifaddrs(interfaces);
    return error;
}

static int open_best_provider(struct host_exposure *host)
{
    static const char *const providers[] = {"verbs", "tcp"};
    int error = -ENODATA;

    for (size_t i = 0; i < COUNT_OF(providers) && error == -ENODATA; i++) {
        fabric_close(&host->fabric);
        snprintf(host->ticket.provider, sizeof host->ticket.provider, "%s", providers[i]);
        error = fabric_open(&host->fabric, providers[i], &host->ticket.address, true);
    }
    return error;
}

static int start_listening(struct host_exposure *host)
{
    int error = fi_passive_ep(host->fabric.fabric, host->fabric.info, &host->listener, NULL);

    if (!error)
        error = fi_pep_bind(host->listener, &host->fabric.events->fid, 0);
    return error ? error : fi_listen(host->listener);
}

static void issue_ticket(struct host_exposure *host, const void *memory)
{
    struct exposure *exposure = &host->exposure;

    host->ticket.key = fi_mr_key(host->fabric.region);
    host->ticket.base = host->fabric.info->domain_attr->mr_mode & FI_MR_VIRT_ADDR ? (uintptr_t)memory : 0;
    randombytes_buf(host->ticket.secret, sizeof host->ticket.secret);
    memcpy(&exposure->ticket, &host->ticket, sizeof host->ticket);
    memcpy(exposure->provider, host->ticket.provider, sizeof exposure->provider);
    inet_ntop(AF_INET, &host->ticket.address.sin_addr, exposure->address, sizeof exposure->address);
    exposure->close = close_exposure;
}

/* The new thread inherits this one's mask, which blocks every signal. */
static int set_up(void *argument)
{
    struct opening *opening = argument;
    struct host_exposure *host = opening->made = memory_new(sizeof *host);

    host->ticket.address = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(listening_port)};
    host->stop = eventfd(0, EFD_CLOEXEC);
    int error = host->stop < 0 ? -errno : find_address(opening, &host->ticket.address.sin_addr);

    if (!error)
        error = open_best_provider(host);
    if (!error)
        error = fabric_register(&host->fabric, opening->memory, opening->size, FI_REMOTE_READ);
    if (!error)
        error = start_listening(host);
    if (!error) {
        issue_ticket(host, opening->memory);
        error = -pthread_create(&host->thread, NULL, serve, host);
        host->has_thread = !error;
    }
    if (error)
        take_down(&opening->made);
    return error;
}

static int expose(struct platform *platform, const char *network, const char *preferred, void *memory,
                  size_t size, struct exposure **exposure)
{
    static const struct blocking_call call = {set_up, undo_opening, sizeof(struct opening), PATIENCE};
    struct opening opening = {.memory = memory, .size = size};

    (void)platform;
    snprintf(opening.network, sizeof opening.network, "%s", network);
    inet_pton(AF_INET, preferred, &opening.preferred);
    int error = host_call_aside(&call, "opening an exposure", &opening);

    if (!error)
        *exposure = &opening.made->exposure;
    return error;
}

void host_exposure_init(struct platform *platform, uint16_t port)
{
    fabric_prepare();
    listening_port = port;
    platform->expose = expose;
}
