/* Transfers in the simulator. Each end reaches its share through a head of its own, and the link between them
 * may break. */
#pragma once

#include "replica/transfer.h"
#include "tests/sites/far.h"

#define PREFIX "replica-test-"

struct pipe {
    struct bytes messages[4];
    unsigned first;
    unsigned count;
};

struct wire {
    struct pipe pipes[2]; /* to the target, and to the source */
    struct condition changed;
    bool broken;
    unsigned messages_left; /* before it breaks; 0: it does not */
    uint64_t bytes;         /* that have reached the target */
    /* May be NULL. It may alter a message on its way to the target. */
    void (*meddle)(struct bytes *message);
};

struct site {
    struct transfer_end end;
    struct route route;
    struct wire *wire;
    bool is_source;
};

struct site site_new(const char *share, struct wire *wire, bool is_source);

/* These give what the target's end does, and leave its reason in `last_reason`. */
int pull(const char *source, const char *target, struct wire *wire);
int verify(const char *source, const char *target, struct verification *verification);
extern char last_reason[TRANSFER_REASON_MAX];

/* The share that is in the far cluster, or NULL. Any other is in the near one. */
extern const char *far_share;
enum cluster cluster_with(const char *share);

/* Asks until some head has answered. `rest` is more fields, with ' for ". */
json_t *insist_admin(const char *request, const char *share, const char *rest);

wire_handle make_replica(const char *share);
wire_handle root_of(const char *share);
wire_handle snapshot_of(const char *share, const char *name);
/* The newest that was published; NULL before the first. */
const char *published_in(const char *share);

/* Walks both as a client would, and fails at the first thing in which they differ. */
void expect_same_trees(wire_handle original, wire_handle copy);
/* That the target serves, whole, a snapshot that the source has. */
void expect_faithful(const char *source, const char *target);
