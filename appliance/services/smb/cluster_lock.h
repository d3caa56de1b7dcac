/* CTDB's cluster lock, as a role: a head that freezes or is cut off loses it with its membership.
 *
 * CTDB asks by running lernas-cluster-lock, which connects here and passes on one character: '0' if that
 * process now holds the lock, for as long as the connection lasts, or '1' if it does not. Without an
 * answer it says '3', an error: CTDB would take '1' as proof that the lock works and another has it.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

bool cluster_lock_init(void);
void cluster_lock_reconcile(void);

/* Takes the lock from its holder, if that is on this head and has had it for at least `age`. */
void cluster_lock_revoke(uint64_t age);
