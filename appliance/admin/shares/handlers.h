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
bool handle_snapshot_clone(struct call *call);
bool preview_snapshot_clone(struct call *call);
bool preview_share_create(struct call *call);
bool preview_share_set(struct call *call);
bool preview_share_delete(struct call *call);
bool preview_share_defragment(struct call *call);

/* call_share_request, then jobs_follow. */
bool jobs_start_on_share(struct call *call, json_t *request, const char *begun);
