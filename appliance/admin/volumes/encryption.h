/* How far a volume is encrypted, and the operation that begins or stops its conversion. */
#pragma once

#include "appliance/config/rows.h"

/* Adds "encryption" to a row of overview.h, and "encryption_note" if there is more to say. */
void encryption_describe(json_t *filesystem);

/* A new sentence if the encryption of a row of "filesystems" needs an administrator; else NULL. */
json_t *encryption_warning(const json_t *filesystem);
