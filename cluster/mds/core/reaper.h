/* Frees what has been deleted, in steps, in the background: orphans that nobody holds, shares and snapshots.
 */
#pragma once

#include "mds/core/server.h"

#include "mds/core/hooks.h"

struct reaper *reaper_new(void);
/* A fiber, until the server stops and `reaper_wake` is called. */
void reaper_run(void *mds);
void reaper_wake(struct mds *mds);

/* There may be something to free. */
void reaper_call(struct mds *mds);
/* Its next pass is to look for deleted shares and snapshots too. */
void reaper_note_deleted_share(struct mds *mds);
/* Whether some share may have trash. While so, the reaper has it expired every second. */
bool reaper_has_trash(const struct mds *mds);
void reaper_set_trash(struct mds *mds, bool has_trash);

/* Returns when all that can be freed now has been. If space is short, it waits for no discard. */
void reaper_catch_up(struct mds *mds, enum shortage shortage);
/* Gives them back to the volume now. They would otherwise wait for their discard. */
void reaper_drop_empty_chunks(struct mds *mds);
