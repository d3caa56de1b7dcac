/* Requests that an earlier server of this address has done, but not answered. Their clients send them again.
 *
 * Each change of a name leaves a receipt in the core, with the request's RPC transaction id (xid). Before
 * NFSv4.1 a client sends the request again under that xid. From 4.1 on it does so too, but is told that its
 * session has gone, and then sends the operation anew under another.
 *
 * RESEND1. A change counts as done only if it has a receipt whose xid this server has had from that client.
 *          So a request that was answered, and is merely made again, is never taken for one.
 * RESEND2. One that comes under a new xid uses that proof up.
 */
#pragma once

#include "session.h"

enum resend_kind { RESEND_CREATE, RESEND_LINK, RESEND_REMOVE, RESEND_RENAME };

/* `address` must last. */
void resends_start(const char *address);

/* Whether the current request has been done, if it is that change. It uses nothing up. */
bool resends_was_done(enum resend_kind kind, const struct lernas_handle *directory, const char *name);

/* Calls `change` with a receipt set, unless the current request has been done: then it returns 1. `name` is
 * the new one, or else the one that goes. */
int resends_run(enum resend_kind kind, const struct lernas_handle *directory, const char *name,
                int (*change)(void *argument), void *argument);
