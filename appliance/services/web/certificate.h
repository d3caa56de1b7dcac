/* The web admin's TLS identity: a private key and its certificate chain, together in one PEM text. */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

/* A new key, with a certificate that it signs itself. Free the result. NULL if OpenSSL fails. */
char *certificate_make(void);

/* Whether a server could start with it, and a browser could take it. */
bool certificate_check(const char *pem, struct refusal *refusal);

/* Whether it is the certificates of an authority, with no key. */
bool certificate_check_authority(const char *pem, struct refusal *refusal);

/* A new object: name, other_names, issuer, expires, self_signed. NULL if it cannot be read. */
json_t *certificate_describe(const char *pem);
