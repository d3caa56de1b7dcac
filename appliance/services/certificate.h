/* The web admin's TLS identity: a private key and its certificate chain, together in one PEM text. */
#pragma once

#include "appliance/config/refusal.h"

/* A new key, with a certificate that it signs itself. Free the result. NULL if OpenSSL fails. */
char *certificate_make(void);

/* Whether a server could start with it. */
bool certificate_check(const char *pem, struct refusal *refusal);
