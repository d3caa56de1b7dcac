/* Finding and opening disks. O_DIRECT keeps the kernel from caching what other heads change.
 *
 * Opening or closing a disk can wait for minutes, behind the kernel's error recovery. So the loop makes no
 * such call itself. A scan opens read-only: udev probes a disk anew whenever a writer closes it. */
#pragma once

#include "base/host.h"

void host_disks_init(struct platform *platform);
