/* The handlers that clients.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* blocks.c */
bool handle_client_blocks(struct call *call);
bool handle_client_block(struct call *call);
bool preview_client_block(struct call *call);
bool handle_client_unblock(struct call *call);
bool preview_client_unblock(struct call *call);

/* clients.c */
bool handle_client_list(struct call *call);

/* locks.c */
bool handle_lock_list(struct call *call);
bool handle_lock_break(struct call *call);
bool preview_lock_break(struct call *call);
