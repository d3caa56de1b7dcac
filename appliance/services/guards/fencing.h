/* Fences a head that was lost without withdrawing: evicts it from the disks, and has its fence agent reset
 * it (STONITH).
 *
 * FENCE1. Only the leader of a quorum fences, and only a head that it saw alive. So a head that starts alone
 *         resets nobody, and two heads cannot keep resetting each other.
 * FENCE2. A head that withdrew, or that comes back in time, is left alone.
 * FENCE3. Nothing waits for fencing.
 */
#pragma once

void fencing_reconcile(void);

/* "off" if this head has no agent, or else "ready"; or "failing" while this head cannot fence another. */
const char *fencing_state(void);
