/* This head's part in a snapshot. While a barrier is in force, each write to its shares is stable before it
 * is acknowledged. The first such write would have to wait for all that is dirty. So the barrier is eased in:
 * writers are held to half the pace of the flushing until little is left.
 */
#pragma once

#include "head/mount/mount.h"

/* Flushes those shares, and returns how many pages were dirty. */
typedef uint64_t share_flusher(struct mount *mount, struct range shares);

struct snapshot_barrier *snapshot_barrier_new(void);

/* Returns once the barrier is in force and all earlier writes are stable, or once it has been ended. */
void snapshot_barrier_begin(struct mount *mount, struct range shares, share_flusher *flush);
void snapshot_barrier_end(struct mount *mount);

/* A writer calls this with nothing held, before it writes. */
void snapshot_barrier_pace(struct mount *mount, const wire_handle *file, uint64_t pages);
/* Whether a write that has just been made must be flushed before it is acknowledged. */
bool snapshot_barrier_in_force(const struct mount *mount, const wire_handle *file);
void snapshot_barrier_note_flushed(struct mount *mount, uint64_t pages);
