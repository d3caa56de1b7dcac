/* Writing the headers of encrypted disks.
 *
 * HEADERS1. One head at a time writes those of a volume, under a claim in the configuration. So a disk that
 *           is being added cannot miss a change of key.
 */
#pragma once

#include "appliance/admin/call/call.h"

/* Whether this head's kernel and every head's release can encrypt; or else it refuses. */
bool encrypted_disks_possible(struct call *call, const char *field);

/* Runs a verb of lernas-crypt on a disk, with `keys` unless that is NULL. */
bool encrypted_disks_run(struct call *call, const char *verb, const char *path, const json_t *keys);

/* Runs `work` under the claim on the volume that the argument "name" names, and has its keys among the
 * arguments as "keys" meanwhile, the newest first. */
bool encrypted_disks_claim(struct call *call, bool (*work)(struct call *call));
/* Gives up the claims that an earlier life of this head has left. */
void encrypted_disks_drop_stale_claims(void);

/* For a disk that is about to be overwritten, and has passed overwrite_check: if it is unlocked,
 * makes it a blank one. */
bool encrypted_disks_release(struct call *call, const char *path);
/* The same, and then gives it a header with the first of the keys, and waits until it is unlocked here. */
bool encrypted_disks_format(struct call *call, const char *path, const json_t *keys);

/* Puts the request "disk-add", whose "path" is an unlocked disk's own, to the volume that "name" names. */
json_t *encrypted_disks_add(struct call *call, const json_t *request);
