/* The names of the shares whose ids are in file handles. The configuration has no ids, so they are asked for,
 * and remembered until it changes. */
#pragma once

#include "appliance/config/rows.h"
#include "shm/activity.h"

/* Whether requests to the filesystem are answered now, as far as this head knows. */
bool share_names_reachable(const char *filesystem);

/* Brings them up to date, in the filesystems that are reachable. It gives up the lock. */
void share_names_learn(struct lernas *session);

/* Both give {"name", "id", "filesystem", "filesystem_id"}, which lasts while the lock is held; or NULL. */
json_t *share_names_find(const struct activity_key *key);
json_t *share_names_named(const char *name);
