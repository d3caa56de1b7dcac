/* Which clients each share admits, and on what terms.
 *
 * ADMIT1. An NFS client gets the terms of the narrowest export rule that holds its address. Without one, and
 *         over SMB, it gets the share's own, if the share's networks hold it.
 * ADMIT2. No rule makes a read-only share writable.
 * ADMIT3. A host's name stands for the addresses in the table "host_names". So it means the same to every
 *         head and protocol, and no server waits for DNS. Given the name itself, Ganesha would look it up
 *         while it loads its exports, and Samba would compare it with the client's reverse entry.
 */
#pragma once

#include "appliance/config/rows.h"

/* The clients of a rule that holds every address. */
#define EVERY_CLIENT "*"

/* A new list with a copy of each share, which has two more fields:
 *
 *   admitted   its networks, with addresses in place of names
 *   nfs_terms  its rules, the narrowest first, and last its own terms. Each has a rule's columns, as they
 *              take effect, and "admitted" likewise. The share's own has no "clients". Those that are
 *              "needless" change nothing for any client. */
json_t *admission_of_shares(const json_t *settings);

/* Of such a share: the first of its nfs_terms that holds all of `networks`. NULL if none does, if that one
 * denies, or if the share is not served over NFS. */
const json_t *admission_terms(const json_t *share, const json_t *networks);

/* A new object whose keys are the hosts' names that the settings use. */
json_t *admission_host_names(const json_t *settings);
