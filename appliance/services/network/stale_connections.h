/* Orphans: the connections that clients still have to an address's earlier server. Each is a
 * [port, client, client's port]. Ending them has the clients connect again without waiting for a timeout. */
#pragma once

#include "appliance/config/rows.h"

/* Sends each client a stray ACK. It answers with its own sequence numbers, and the kernel, which knows no
 * such connection, resets it. A connection that this head does know comes to no harm. */
void orphans_tickle(const char *address, const json_t *orphans);

/* For the next few seconds, SMB's orphans are closed in good order instead: whatever a client sends is
 * acknowledged, thrown away, and answered with a FIN. Linux repeats an SMB request that it has sent in vain,
 * but fails one that a reset meets in the middle. Call it before the address comes. */
void orphans_see_off(const char *address, const json_t *orphans);
