/* The handlers that shares.def names, file by file. */
#pragma once

#include "appliance/admin/call.h"

/* shares.c */
bool handle_share_create(struct call *call);
bool handle_share_set(struct call *call);
bool handle_share_delete(struct call *call);
bool handle_share_list(struct call *call);
bool handle_share_usage(struct call *call);
bool handle_share_defragment(struct call *call);
bool handle_snapshot_clone(struct call *call);

/* call_share_request, then jobs_follow. */
bool shares_start_job(struct call *call, json_t *request, const char *begun);

/* Gives a tree of files to each share that an edit has added, unless it has one from before. */
bool shares_make_trees(struct call *call);
