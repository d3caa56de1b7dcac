/* Keeps the table "host_names": the IPv4 addresses of each host that a share or a rule names (ADMIT3).
 *
 * A name is looked up when it is first used, and then every 30 seconds. One that no longer resolves keeps its
 * addresses: without them its host would lose its shares whenever DNS is down, or escape a strict rule.
 */
#pragma once

#include "appliance/config/config.h"

/* Gives an edited copy the addresses of the names that it did not use `before`, and refuses a name that has
 * none. It waits for DNS, so the caller must not hold the manager's lock. */
bool host_names_update(struct config *config, const json_t *before, const json_t *settings,
                       struct refusal *refusal);

/* Only one head is `responsible`, since two with different answers would undo each other's changes. */
void host_names_reconcile(bool responsible);
