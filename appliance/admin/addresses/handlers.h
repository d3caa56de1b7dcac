/* The handlers that addresses.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* addresses.c */
bool handle_address_list(struct call *call);
bool handle_address_add(struct call *call);
bool preview_address_add(struct call *call);
bool handle_address_set(struct call *call);
bool preview_address_set(struct call *call);
bool handle_address_remove(struct call *call);
bool preview_address_remove(struct call *call);
bool handle_address_move(struct call *call);
bool preview_address_move(struct call *call);
