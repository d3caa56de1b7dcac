/* A filesystem's metadata server. It owns the store, and hands out tokens and space to the heads. */
#pragma once

#include "base/ranges.h"
#include "membership/members.h"
#include "membership/polls.h"
#include "membership/rosters.h"
#include "store/budget.h"
#include "volume/volume.h"
#include "wire/channel.h"
#include "wire/session.h"

struct mds;

struct mds_setup {
    struct volume *volume;
    struct incarnation self;
    const struct members *members;
    struct rosters *rosters;
    struct polls *polls;
    /* Has this head write a range of a file again, as it is. It may outlast the server. */
    int (*rewrite)(void *context, const wire_handle *file, struct range blocks);
    void *context;
};

/* Takes the store over. It serves once each head that had a session has reported, or has been evicted. */
int mds_open(const struct mds_setup *setup, struct mds **mds, char reason[REASON_MAX]);

/* Hands the store on in good order. What was not answered is sent again to the next server. */
void mds_close(struct mds *mds);

/* Serves a head's connection until it ends. */
void mds_serve(struct mds *mds, struct channel *channel, const wire_hello *hello);
void mds_membership_changed(struct mds *mds);
void mds_roster_changed(struct mds *mds);
bool mds_serving(const struct mds *mds);
struct node_budget *mds_node_budget(struct mds *mds);
