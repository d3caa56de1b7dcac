/* Says, as effects (preview.h), how the call's edited copy differs from the configuration in force: a line
 * for each thing that is added, removed or changed, and never a secret. */
#pragma once

#include "appliance/admin/call/call.h"

/* It also counts the connected clients that would be cut off, and never waits for a filesystem. */
void differences_list(struct call *call);

/* Adds what only the filesystems know: snapshots that a schedule would delete, and files that a share would
 * find again. */
bool differences_preview_files(struct call *call);
