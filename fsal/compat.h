/* Habits of MDCACHE, the layer above every FSAL, that no setting turns off. We replace those of its
 * operations, for our own objects only.
 *
 * - It never asks the FSAL about a permission: it fetches the ACL and judges by itself.
 * - It remembers a directory's parent, although another head may move the directory.
 * - It looks a name up before it creates a file, which for a new name is a trip to the metadata server.
 */
#pragma once

#include "session.h"

void compat_override_mdcache(struct fsal_module *module);

/* Whether this lookup is the one before a create. It may then find nothing without looking, as the create
 * deals with a name that is taken. */
bool compat_lookup_is_needless(const char *name);
