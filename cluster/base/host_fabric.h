/* libfabric, for host_exposure.c and host_remote.c.
 *
 * It is loaded at its first use: it and the drivers that it links take time and memory as they start. Its
 * endpoints are connected ones, which both providers have by themselves, with small buffers; and closing one
 * ends its reads. The calls here may block, so they are not for the loop's thread.
 */
#pragma once

#include <netinet/in.h>
#include <rdma/fabric.h>
#include <rdma/fi_domain.h>

#include "base/platform.h"

enum { FABRIC_SECRET_BYTES = 16 };

/* What a `struct ticket` holds. Heads of different releases exchange it. */
struct fabric_ticket {
    char provider[16];
    uint64_t key;
    uint64_t base; /* by which the memory's first byte is addressed */
    struct sockaddr_in address;
    uint8_t secret[FABRIC_SECRET_BYTES]; /* without it, no connection is accepted */
};

_Static_assert(sizeof(struct fabric_ticket) <= sizeof(struct ticket), "it fits");

/* What endpoints are made in, with one region of memory. One thread uses it at a time. */
struct fabric {
    struct fi_info *info;
    struct fid_fabric *fabric;
    struct fid_domain *domain;
    struct fid_eq *events;
    struct fid_cq *completions;
    struct fid_mr *region;
    int events_descriptor;
    int completions_descriptor;
};

/* Before the process has threads. It only sets libfabric's environment. */
void fabric_prepare(void);

/* To listen at the address, or else to connect to it. -ENODATA: the provider cannot. Whatever the outcome,
 * `fabric_close` follows, once the endpoints are closed. */
int fabric_open(struct fabric *fabric, const char *provider, const struct sockaddr_in *address, bool listens);
int fabric_register(struct fabric *fabric, void *memory, size_t size, uint64_t access);
void fabric_close(struct fabric *fabric);

/* Makes an endpoint that reports to the fabric's queues. After a failure there is none. */
int fabric_new_endpoint(struct fabric *fabric, struct fi_info *info, struct fid_ep **endpoint);
void fabric_free_info(struct fi_info *info);
