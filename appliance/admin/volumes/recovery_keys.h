/* What an administrator keeps of an encrypted volume: 160 random bits, as eight groups of hexadecimal digits.
 * The disks' passphrase is its hash, so the heads cannot show it again. */
#pragma once

#include "appliance/admin/call/call.h"

/* Puts a new one among the arguments as "new-recovery-key", and its passphrase as "key". */
void recovery_key_make(struct call *call);

/* After call_say: adds the new one, if there is any, to the result and its message. Returns true. */
bool recovery_key_tell(struct call *call);

/* A new list of the passphrases of those in the argument "recovery-key"; or NULL, having refused. */
json_t *recovery_keys_read(struct call *call);
