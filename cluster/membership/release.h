/* The protocol levels that this release speaks.
 *
 * Each of a head's programs announces all of them. So a head that shares no level with the cluster, for
 * whichever subsystem, is refused at its manager, which is there to say why.
 */
#pragma once

#include "membership/members.h"

/* Of the subsystem "filesystem". Level 2 has format 2, the tasks that a server gives to heads, shares' gates,
 * ACLs with SIDs and audit entries, reservations of directory quotas, heads' logs, the pins of
 * persistent handles, delegations, receipts, the second cluster link, replicas, and the file audit. */
enum {
    LEVEL_FORMAT_2 = 2,
    LEVEL_TASKS = 2,
    LEVEL_GATES = 2,
    LEVEL_DESCRIPTORS = 2,
    LEVEL_DIRECTORY_QUOTAS = 2,
    LEVEL_LOGS = 2,
    LEVEL_PERSISTENT_HANDLES = 2,
    LEVEL_DELEGATIONS = 2,
    LEVEL_RECEIPTS = 2,
    LEVEL_SECOND_LINK = 2,
    LEVEL_REPLICAS = 2,
    LEVEL_AUDIT = 2
};

struct release {
    unsigned count;
    struct version_range versions[SUBSYSTEM_MAX];
};

const struct release *release_running(void);
