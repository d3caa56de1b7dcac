#include "base/host_fabric.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <rdma/fi_endpoint.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"

#define INTERFACE_VERSION FI_VERSION(1, 17)

enum { QUEUE_ENTRIES = 256 };

/* Its other calls are inline, and go through the objects that these make. */
static struct {
    __typeof__(fi_getinfo) *getinfo;
    __typeof__(fi_dupinfo) *dupinfo;
    __typeof__(fi_freeinfo) *freeinfo;
    __typeof__(fi_fabric) *fabric;
} library;

void fabric_prepare(void)
{
    /* Drivers that it links would catch fatal signals, and write files about them. */
    setenv("IPATH_NO_BACKTRACE", "1", true);
    setenv("HFI_NO_BACKTRACE", "1", true);
    /* Its cache of registrations would patch munmap and madvise. */
    setenv("FI_MR_CACHE_MONITOR", "disabled", true);
    setenv("FI_PROVIDER", "verbs,tcp", true);
}

/* libfabric's destructor would free what other threads are still using. */
static void exit_at_once(int status, void *unused)
{
    (void)unused;
    fflush(NULL);
    _exit(status);
}

static bool load(void)
{
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static void *handle;

    pthread_mutex_lock(&mutex);
    if (!handle && (handle = dlopen("libfabric.so.1", RTLD_NOW))) {
        library.getinfo = dlsym(handle, "fi_getinfo");
        library.dupinfo = dlsym(handle, "fi_dupinfo");
        library.freeinfo = dlsym(handle, "fi_freeinfo");
        library.fabric = dlsym(handle, "fi_fabric");
        on_exit(exit_at_once, NULL);
    }
    bool loaded = library.getinfo && library.dupinfo && library.freeinfo && library.fabric;

    pthread_mutex_unlock(&mutex);
    return loaded;
}

void fabric_free_info(struct fi_info *info)
{
    library.freeinfo(info);
}

static int find_provider(const char *provider, const struct sockaddr_in *address, bool listens,
                         struct fi_info **info)
{
    struct fi_info *hints = library.dupinfo(NULL);

    if (!hints)
        return -ENOMEM;
    hints->caps = FI_RMA | (listens ? FI_REMOTE_READ : FI_READ);
    hints->mode = FI_RX_CQ_DATA;
    hints->addr_format = FI_SOCKADDR_IN;
    hints->ep_attr->type = FI_EP_MSG;
    hints->domain_attr->threading = FI_THREAD_DOMAIN;
    hints->domain_attr->control_progress = FI_PROGRESS_MANUAL;
    hints->domain_attr->data_progress = FI_PROGRESS_MANUAL;
    hints->domain_attr->mr_mode = FI_MR_LOCAL | FI_MR_VIRT_ADDR | FI_MR_ALLOCATED | FI_MR_PROV_KEY;
    hints->fabric_attr->prov_name = memory_copy(provider, strlen(provider) + 1);
    *(listens ? &hints->src_addr : &hints->dest_addr) = memory_copy(address, sizeof *address);
    *(listens ? &hints->src_addrlen : &hints->dest_addrlen) = sizeof *address;
    int error = library.getinfo(INTERFACE_VERSION, NULL, NULL, 0, hints, info);

    library.freeinfo(hints);
    return error;
}

int fabric_open(struct fabric *fabric, const char *provider, const struct sockaddr_in *address, bool listens)
{
    struct fi_eq_attr events = {.size = QUEUE_ENTRIES, .wait_obj = FI_WAIT_FD};
    struct fi_cq_attr completions = {
        .size = QUEUE_ENTRIES, .format = FI_CQ_FORMAT_CONTEXT, .wait_obj = FI_WAIT_FD};

    *fabric = (struct fabric){0};
    int error = load() ? find_provider(provider, address, listens, &fabric->info) : -ELIBACC;

    if (!error)
        error = library.fabric(fabric->info->fabric_attr, &fabric->fabric, NULL);
    if (!error)
        error = fi_eq_open(fabric->fabric, &events, &fabric->events, NULL);
    if (!error)
        error = fi_domain(fabric->fabric, fabric->info, &fabric->domain, NULL);
    if (!error)
        error = fi_cq_open(fabric->domain, &completions, &fabric->completions, NULL);
    if (!error)
        error = fi_control(&fabric->events->fid, FI_GETWAIT, &fabric->events_descriptor);
    if (!error)
        error = fi_control(&fabric->completions->fid, FI_GETWAIT, &fabric->completions_descriptor);
    return error;
}

int fabric_register(struct fabric *fabric, void *memory, size_t size, uint64_t access)
{
    return fi_mr_reg(fabric->domain, memory, size, access, 0, randombytes_random(), 0, &fabric->region, NULL);
}

void fabric_close(struct fabric *fabric)
{
    if (fabric->region)
        fi_close(&fabric->region->fid);
    if (fabric->completions)
        fi_close(&fabric->completions->fid);
    if (fabric->domain)
        fi_close(&fabric->domain->fid);
    if (fabric->events)
        fi_close(&fabric->events->fid);
    if (fabric->fabric)
        fi_close(&fabric->fabric->fid);
    if (fabric->info)
        library.freeinfo(fabric->info);
    *fabric = (struct fabric){0};
}

int fabric_new_endpoint(struct fabric *fabric, struct fi_info *info, struct fid_ep **endpoint)
{
    struct fid_ep *made;
    int error = fi_endpoint(fabric->domain, info, &made, NULL);

    if (error)
        return error;
    error = fi_ep_bind(made, &fabric->events->fid, 0);
    if (!error)
        error = fi_ep_bind(made, &fabric->completions->fid, FI_TRANSMIT | FI_RECV);
    if (!error)
        error = fi_enable(made);
    if (error)
        fi_close(&made->fid);
    else
        *endpoint = made;
    return error;
}
