/* The domains that the joined one trusts. Each gets a range of ids from the first head to hear of it, which
 * may be the only one that a user has tried to log in to.
 *
 * TRUST1. A range is its SID's for good. The table "retired_ids" has it from the start, so that holds after
 *         the trust has ended or the cluster has left the domain.
 * TRUST2. A range holds no id that a local user or group has or had.
 */
#pragma once

#include "appliance/admin/call/call.h"

bool domain_trusts_init(void);

/* TRUST1. Refuses a join whose "first-id" and "last-id" take in ids that a trusted domain has had. */
bool domain_trusts_check_join(struct call *call);
