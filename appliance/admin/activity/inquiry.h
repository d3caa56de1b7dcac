/* Asks every head's sampler the same question, by broadcast. Nothing is sent while nobody asks, so the
 * reports do not grow with the clients or the shares. */
#pragma once

#include "appliance/config/rows.h"

void inquiry_init(void);

/* `question`, which it takes over, is one for sampler_busiest; or NULL, for sampler_totals. Returns a new
 * list of {"head": its number, "answer"}. It gives up the lock, for up to 2 s. A head of an earlier release
 * is not waited for, and one that has not answered by then is left out. */
json_t *inquiry_ask(json_t *question);
