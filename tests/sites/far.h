/* A second cluster in the simulator. A process has one world, so this one lives in a process of its own, with
 * its own heads, disks, clock and chance. Only one of the two runs at a time, so a seed still replays
 * exactly. */
#pragma once

#include "tests/sim/story.h"

enum cluster { NEAR, FAR };

/* Before the near cluster is up. `setup` brings the far one up. */
void far_start(void (*setup)(void));
/* The cluster that has that filesystem. */
enum cluster cluster_of(uint64_t filesystem);

/* Runs `work` on a cluster's observer, and waits. What it leaves in `data` comes back. */
void run_in(enum cluster cluster, void (*work)(struct bytes *data), struct bytes *data);

/* One that serves. */
struct machine *any_head(void);

/* A head by its number. With 0, calls are made until some head has answered. */
struct route {
    enum cluster cluster;
    unsigned head;
};

struct route any_route(enum cluster cluster);

/* As ask, ask_read and ask_write. A call to the server goes to that cluster's filesystem. */
int route_ask(struct route route, wire_local call, wire_reply *reply);
int route_read(struct route route, wire_access access, void *data);
int route_write(struct route route, wire_access access, const void *data);
