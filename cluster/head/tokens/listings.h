/* Keeping what the server lists in a directory's pages, where liblernas reads it.
 *
 * What is kept always begins at the directory's first entry. It holds as long as the stat token does and the
 * change counter stays.
 */
#pragma once

#include "head/uplink/uplink.h"
#include "rpc/local.h"

/* For CALL_LIST and for CALL_CREATE, with the mount as their context. */
answer_hook listing_take;
answer_hook listing_take_creation;

/* Fetches the next entries, if they follow those that are kept. */
int listing_extend(struct mount *mount, const wire_access *access);
