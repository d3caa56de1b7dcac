/* lighttpd, which serves the web admin from boot on, whether or not the head is in a cluster.
 *
 * A head begins with a certificate of its own. A cluster shares one, so that a browser notices nothing when a
 * service address moves.
 */
#pragma once

#include <stdbool.h>

/* A new certificate needs a restart, which waits until the web admin is `idle`. */
void web_tend(bool idle);

/* This head's own key and certificate, or NULL if they could not be made. */
const char *web_own_certificate(void);
