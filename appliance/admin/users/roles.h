/* The roles that the configuration gives a user or group: a share's reader, writer or owner, the cluster's
 * administrator or backup operator. They end with whoever holds them. */
#pragma once

#include "appliance/admin/call/call.h"
#include "appliance/config/ids.h"

/* Says, as effects (preview.h), which roles end if the user or group in the argument "name" is deleted, and
 * what that leaves without anyone. Returns true. */
bool roles_preview_loss(struct call *call, enum id_kind kind);
