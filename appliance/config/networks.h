/* The hosts and networks that a share admits. Ganesha and Samba each read the same text in their own way, so
 * only a spelling that means the same to both is taken. */
#pragma once

#include <stdbool.h>

#include "appliance/config/rows.h"

/* Why `text` cannot be one, as the rest of a sentence that begins with it; or NULL. */
const char *network_fault(const char *text);

/* Whether a client at `address` is in one of `networks`. An empty list admits everyone. */
bool networks_admit(const json_t *networks, const char *address);

/* Whether `wide` admits all that `narrow` does, each by one of its entries. */
bool networks_cover(const json_t *wide, const json_t *narrow);
