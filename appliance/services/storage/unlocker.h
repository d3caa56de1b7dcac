/* Keeps this head's encrypted disks unlocked, through lernas-crypt, with or without a quorum: the tie-breaker
 * may be on one. It runs only while there is a key.
 *
 * The configuration holds each key wrapped by the cluster's key, which is only on the heads' own disks. So a
 * copy of the configuration opens nothing, and a head that joins can open all.
 */
#pragma once

#include "appliance/config/rows.h"

void unlocker_reconcile(void);
/* Whether each disk has been tried with the present keys, or that has taken too long. */
bool unlocker_settled(void);
void unlocker_report(json_t *report);

/* Both give a new text. unlocker_unwrap gives NULL for what another cluster has wrapped. */
json_t *unlocker_wrap(const char *key);
json_t *unlocker_unwrap(const json_t *row);
/* A new list of the filesystem's keys that can be unwrapped, the newest first. */
json_t *unlocker_keys_of(const json_t *settings, const char *filesystem_id);

/* ---- Not for the event loop ---- */

/* Has further "keys" and "patterns" tried until the offer is withdrawn, and waits for the first try. */
void unlocker_offer(json_t *offer);
void unlocker_withdraw(json_t *offer);
/* Waits until the disk is unlocked, or no longer is. False if that does not come. */
bool unlocker_await(const char *disk, bool unlocked);
