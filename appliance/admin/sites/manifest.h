/* A share's manifest: all that crosses beside its files.
 *
 *   state      of its tree, as "replica-show" has it
 *   settings   columns of its row
 *   rules      its NFS rules
 *   quotas, undelete_seconds
 *   users, groups   the local ones that it names, and those that own its files
 *
 * MANIFEST1. A setting is changed here when it has changed at the source. So one that was set here for this
 *            site stays until then.
 * MANIFEST2. An account of this cluster's own is never changed, and an id that has another name here is
 *            refused.
 * MANIFEST3. Nobody who arrives joins a group that has rights in the cluster, or in a share that is not from
 *            there.
 */
#pragma once

#include "appliance/admin/call/call.h"

/* Of a row of shares. It lasts as long as the call's copy. NULL, having refused. */
json_t *manifest_of(struct call *call, const json_t *share);

/* Whether one that a peer has sent is well formed; or else it refuses. */
bool manifest_check(struct call *call, const json_t *manifest);

/* A new object, with the parts that a row of replicas keeps. */
json_t *manifest_to_keep(const json_t *manifest);

/* In an edit: brings the replica that the argument "share" names in line with the argument "manifest". */
bool manifest_follow(struct call *call);
/* Whether that would change nothing. It is quick. */
bool manifest_is_followed(struct call *call, const json_t *replica, const json_t *manifest);

/* Sets the quotas of a row of shares, and its time for deleted files. Those of directories need a writable
 * tree. */
bool manifest_follow_in_tree(struct call *call, const json_t *share, const json_t *manifest,
                             bool with_directories);
