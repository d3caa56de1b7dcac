/* Finding out whether another machine has an address, by the probes of RFC 5227. */
#pragma once

#include "appliance/config/rows.h"

/* Gives each row whose "address" somebody answers for that one's "hardware" address. It takes a third of a
 * second, so the event loop must not call it. */
void arp_probe(const json_t *rows);
