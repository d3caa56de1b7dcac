/* What is done by the clock: scheduled snapshots, scrubs, and tiering.
 *
 * SCHED1. Only the head that is a filesystem's metadata server acts on it.
 * SCHED2. What is due follows from the filesystem and the configuration, so a failover neither repeats nor
 *         skips it. Only tiering is run again by a new server, which does no harm.
 * SCHED3. A schedule deletes only snapshots that bear its name, and never its newest or a locked one.
 */
#pragma once

#include <stdbool.h>

bool scheduler_init(void);
