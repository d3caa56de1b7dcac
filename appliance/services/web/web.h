/* lighttpd, which serves the web admin from boot on, whether or not the head is in a cluster.
 *
 * A head begins with a certificate of its own. A cluster shares one, so that a browser notices nothing when a
 * service address moves.
 */
#pragma once

#include <stdint.h>

/* A new certificate needs a restart, which waits for a pause: `quiet` is the time since the last request. */
void web_reconcile(uint64_t quiet);

/* This head's own key and certificate, or NULL if they could not be made. */
const char *web_own_certificate(void);
