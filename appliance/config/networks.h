/* The clients that a share admits: hosts, networks, and hosts by name. Ganesha and Samba each read the same
 * text in their own way, so only a spelling that means the same to both is taken, and neither is given a name
 * (admission.h). */
#pragma once

#include <stdbool.h>

#include "appliance/config/rows.h"

/* Why `text` cannot be one, as the rest of a sentence that begins with it; or NULL. */
const char *network_fault(const char *text);

bool network_is_name(const char *text);

/* The length of its prefix, which for a host is 32; or 0 if it is no address or network. */
unsigned network_prefix(const char *text);

/* Whether `wide` admits all that `narrow` does, each by one of its entries. An empty list admits everyone,
 * and a name nobody. */
bool networks_cover(const json_t *wide, const json_t *narrow);

/* Whether it admits a client at `address`. */
bool networks_admit(const json_t *networks, const char *address);
