/* The handlers that shares.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* shares.c */
bool handle_share_create(struct call *call);
bool handle_share_set(struct call *call);
bool handle_share_delete(struct call *call);
bool handle_share_list(struct call *call);
bool handle_share_usage(struct call *call);
bool handle_share_defragment(struct call *call);
bool preview_share_create(struct call *call);
bool preview_share_set(struct call *call);
bool preview_share_delete(struct call *call);
bool preview_share_defragment(struct call *call);

/* rename.c */
bool handle_share_rename(struct call *call);
bool preview_share_rename(struct call *call);
