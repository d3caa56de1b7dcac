/* The life of a head's session: hello, leases, eviction.
 *
 *   NONE     --hello-->                                                         LIVE
 *   UNHEARD  --hello-->                                                         LIVE
 *   LIVE     --left the membership, stuck, goodbye, or a later life's hello-->  EVICTING
 *   EVICTING --log replayed and lease over, or goodbye; that recorded-->        NONE
 *
 * A session is UNHEARD when a new server finds it in the store. If evicted, it goes straight to NONE.
 *
 * SESSION1. A session is in the store before its head is welcomed, and its eviction before its tokens are
 *           given away.
 * SESSION2. Nothing is served while a session is unheard: its tokens are unknown.
 * SESSION3. Answers and recalls reach a head in the order in which they arose, each once all that it reflects
 *           is durable.
 * SESSION4. A hello replaces all that is known of a head, and cancels the requests of its earlier
 *           connections.
 * SESSION5. A hello that arrives after a later one of the same life is refused: the head has gained tokens
 *           and chunks since, perhaps from another server. So each hello's serial is in the store before the
 *           head is given anything.
 */
#pragma once

#include "mds/core/server.h"

/* Within a transaction. */
int sessions_load(struct mds *mds);
/* A fiber. It evicts the heads that have left or are stuck, and sets `mds->serving`. */
void sessions_watch(void *mds);
/* Serves a head's connection until it ends. */
void sessions_serve(struct mds *mds, struct channel *channel, const wire_hello *hello);
void session_disconnect(struct session *session);
/* Drops its tokens, locks and quota. */
void session_forget(struct session *session);
