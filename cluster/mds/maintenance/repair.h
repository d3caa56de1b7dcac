/* Rewriting the bad copies of blocks and nodes from good ones. */
#pragma once

#include "mds/maintenance/extent_copies.h"
#include "mds/maintenance/maintenance.h"

/* Blocks of a file that a head could not read at the first try. */
struct suspect_range {
    uint64_t share;
    uint64_t inode;
    struct range blocks;
};

/* Looks at what a file has there now. It rewrites bad copies, and records what is lost. */
struct findings repair_blocks(struct mds *mds, struct suspect_range suspect);

struct repairer *repairer_new(void);
void repairer_free(struct mds *mds);
/* A fiber. It repairs what heads report with the call below. */
void repairer_run(void *mds);
handler handle_damaged;
