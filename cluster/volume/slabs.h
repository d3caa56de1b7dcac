/* Which slabs the chunk table uses, and where a new chunk goes: each copy of a column on another disk, and
 * on those with the most room. */
#pragma once

#include "volume/volume.h"

struct slabs;

struct slabs *slabs_new(const struct volume *volume);
void slabs_free(struct slabs *slabs);

/* Marks a valid placement's slabs as used. False if one of them was already. */
bool slabs_hold(struct slabs *slabs, const struct placement *placement);
void slabs_release(struct slabs *slabs, const struct placement *placement);

/* How many more chunks of so many copies would fit. */
uint64_t slabs_room(const struct slabs *slabs, unsigned copies);

/* Chooses slabs for `placement->copies`, without holding them. There must be room. */
void slabs_choose(struct slabs *slabs, struct placement *placement);
