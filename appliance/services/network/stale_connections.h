/* Stale connections: those that clients still have to an address's earlier server. Each is a
 * [port, client, client's port]. Ending them makes the clients reconnect without waiting for a timeout. */
#pragma once

#include "appliance/config/rows.h"

/* Sends each client a stray ACK. It answers with its own sequence numbers, and the kernel, which knows no
 * such connection, resets it. A connection that this head does know comes to no harm. */
void stale_connections_tickle(const char *address, const json_t *stale);

/* For the next few seconds, stale SMB connections are closed in good order instead: whatever a client sends
 * is acknowledged, thrown away, and answered with a FIN. Linux repeats an SMB request that got no answer, but
 * fails one that is cut short by a reset. Call it before the address is added. */
void stale_connections_close(const char *address, const json_t *stale);
