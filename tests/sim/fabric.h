/* One-sided reads between simulated heads. Each read sees the other's memory at a moment of its own. */
#pragma once

#include "tests/sim/world.h"

#define FABRIC_NETWORK "192.0.2.0/24"

struct world_fabric {
    bool on;                /* heads that start from now on read each other's caches */
    bool rdma;              /* a paused head's memory can still be read */
    unsigned stale_odds;    /* if not 0, one page in so many comes as it was when it was last read */
    unsigned wrong_odds;    /* and one read in so many, of a page or a record, with a wrong byte */
    uint64_t disk_delay_ns; /* added to each read of a disk, since quick disks are not worth avoiding */
    bool no_address[MACHINES_MAX + 1];
    bool silent[MACHINES_MAX + 1]; /* only on this network, so it stays a member */
    /* If set, it may change what a read has fetched. */
    void (*tamper)(struct machine *owner, const void *source, void *fetched, size_t size);
    uint64_t reads;
    unsigned exposures; /* that are open, or whose heads have crashed */
};

extern struct world_fabric world_fabric;

void fabric_attach(struct machine *machine);
/* Lets the seed say whether it is on, and with which faults. */
void fabric_choose(void);
