/* What the operations on replicas have in common. */
#pragma once

#include "appliance/admin/call/call.h"

/* In an edit: adds the row for the share that the arguments name, and makes that read-only. */
bool replicas_add_row(struct call *call);

/* Has the share's tree refuse changes. Whatever it holds is kept as a snapshot, whose name is then the
 * argument "kept_as". */
bool replicas_adopt_tree(struct call *call);

/* Puts the manifest of the peer's share into the argument "manifest". */
bool replicas_fetch_manifest(struct call *call);

/* Asks for a run, and waits for its outcome. */
bool replicas_run_and_wait(struct call *call);
