/* The permissions of a share's top folder, which follow from who may use the share and what it is for.
 *
 * ROOTS1. They are set only once the gate is in force, since they admit whoever passes it.
 * ROOTS2. Permissions that somebody else has set stay as they are.
 */
#pragma once

#include "appliance/admin/call/call.h"

/* As call_change_providing, with trees_discard if that fails. Then it brings the folders in line whose share
 * it has touched; and in any case that of the share `named`, unless that is NULL. */
bool change_shares(struct call *call, bool (*edit)(struct call *call), bool (*provide)(struct call *call),
                   const char *named);
