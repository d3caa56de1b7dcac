/* A head's part in the file audit (mds/core/access_log.h). */
#pragma once

#include "head/mount/mount.h"

/* AUDIT1. A call that brings no origin is a program's on this head. */
void notes_settle_origin(const struct mount *mount, wire_call *call);

/* Passes on a CALL_NOTE. Its caller waits only if very many are on their way. Each is sent until some server
 * has stored it. */
void notes_send(struct mount *mount, const wire_call *call);

/* After an append or a transaction, which a guest may make: it cannot see whether its share is audited. */
void notes_send_for_update(struct mount *mount, const wire_local *call);
