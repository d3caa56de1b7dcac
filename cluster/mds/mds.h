/* A filesystem's metadata server. It owns the store, and hands out tokens and space to the heads. */
#pragma once

#include "base/ranges.h"
#include "membership/disk_tables.h"
#include "membership/members.h"
#include "membership/polls.h"
#include "rpc/channel.h"
#include "rpc/session.h"
#include "store/budget.h"
#include "volume/volume.h"

struct mds;

/* What the server has its own head do to a file, as a client would. A call may outlast the server. */
struct mds_local_io {
    /* Writes a range again, as it is. */
    int (*rewrite)(void *context, const wire_handle *file, struct range blocks);
    /* Up to LOCAL_IO_BYTES_MAX. A read gives its length. A write of no bytes makes the earlier ones stable. */
    int (*read)(void *context, const wire_handle *file, uint64_t offset, void *data, size_t size);
    int (*write)(void *context, const wire_handle *file, uint64_t offset, const void *data, size_t size);
    void *context;
};

enum { LOCAL_IO_BYTES_MAX = 256 << 10 };

struct mds_setup {
    struct volume *volume;
    struct incarnation self;
    const struct members *members;
    struct disk_tables *disk_tables;
    struct polls *polls;
    struct mds_local_io local_io;
};

/* Takes the store over. It serves once each head that had a session has reported, or has been evicted. */
int mds_open(const struct mds_setup *setup, struct mds **mds, char reason[REASON_MAX]);

/* Hands the store on in good order. What was not answered is sent again to the next server. */
void mds_close(struct mds *mds);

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
