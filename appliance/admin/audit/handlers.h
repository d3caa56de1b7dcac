/* The handlers that audit.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* accesses.c */
bool handle_access_list(struct call *call);

/* bursts.c */
bool handle_burst_list(struct call *call);
bool handle_burst_restore(struct call *call);
bool preview_burst_restore(struct call *call);
bool handle_burst_dismiss(struct call *call);
bool preview_burst_dismiss(struct call *call);
