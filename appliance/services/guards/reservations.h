/* Keeps this head registered with the disks, while SCSI reservations are on.
 *
 * A head registers only while it is in a quorum: before each start of lernasd, and when the disks change. So
 * an evicted lernasd never gets its access back. The disks are listed in the configuration, since they must
 * be known before lernasd runs.
 */
#pragma once

#include "appliance/services/supervision/process.h"
#include "base/ids.h"

void reservations_reconcile(void);

/* Whether lernasd may start. A failed registration does not prevent that: the disk's mirror may be sound. */
bool reservations_admit(void);

/* Whether evicting one head would shut out no other. */
bool reservations_can_evict(void);

/* One step of an eviction, as process_run_once. */
bool reservations_evict(struct process *helper, struct head_id victim);

/* "off", "waiting", "failing" or "registered". */
const char *reservations_state(void);
