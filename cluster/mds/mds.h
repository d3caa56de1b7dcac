/* A filesystem's metadata server. It owns the store, and hands out tokens and space to the heads. */
#pragma once

#include "mds/core/setup.h"
#include "rpc/channel.h"
#include "store/budget.h"

struct mds;
struct store;

/* Takes the store over. It serves once each head that had a session has reported, or has been evicted. */
int mds_open(const struct mds_setup *setup, struct mds **mds, char reason[REASON_MAX]);

/* Hands the store on in good order. What was not answered is sent again to the next server. */
void mds_close(struct mds *mds);

/* What reads a view with a server's code, and has no sessions and no fibers. It takes the view, also when it
 * fails. */
int mds_open_view(struct volume *volume, struct store *view, struct mds **mds);
void mds_close_view(struct mds *mds);

/* Serves a head's connection until it ends. */
void mds_serve(struct mds *mds, struct channel *channel, const wire_hello *hello);

/* Rewrites the bad sectors of this head's part of the control area. False if it does not serve yet. */
bool mds_renew_control(struct mds *mds);
void mds_membership_changed(struct mds *mds);
void mds_disk_table_changed(struct mds *mds);
/* Asserts the invariants that cost too much to check as it runs. */
void mds_verify(const struct mds *mds);
bool mds_serving(const struct mds *mds);
struct node_budget *mds_node_budget(struct mds *mds);
/* For a budget that has shrunk while no request comes. */
void mds_trim_nodes(struct mds *mds);
uint64_t mds_reads_under_lock(const struct mds *mds);
