/* Users' passwords. */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

enum { NT_HASH_SIZE = 32 + 1 };

/* Gives a new password's NT hash, in hexadecimal, unless the settings refuse it. No refusal quotes it. */
bool password_hash(const json_t *settings, const char *password, char hash[NT_HASH_SIZE],
                   struct refusal *refusal);
