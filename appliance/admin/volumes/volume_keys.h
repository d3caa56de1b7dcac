/* The keys of encrypted volumes: keeping, changing and recovering them. */
#pragma once

#include "appliance/admin/call/call.h"

bool volume_keys_exist(const json_t *settings, const json_t *filesystem);

/* An edit: keeps the argument "key" as the newest of the filesystem whose id is the argument "id". */
bool volume_keys_add(struct call *call);

/* Has the disks that `patterns` match unlocked with the argument "recovery-key". Give the result, which is
 * NULL if it has refused, to volume_keys_withdraw. */
json_t *volume_keys_offer(struct call *call, const json_t *patterns);
void volume_keys_withdraw(json_t *offer);

/* Keeps each offered key for the volumes whose disks it opens. It refuses if there is none. */
bool volume_keys_adopt(struct call *call, const json_t *offer);
