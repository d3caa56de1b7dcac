/* The handlers that machine.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* system.c */
bool handle_machine(struct call *call);
bool preview_machine(struct call *call);

/* rescan.c */
bool handle_rescan(struct call *call);

/* rollout.c */
bool handle_update_list(struct call *call);
bool handle_update_start(struct call *call);
bool preview_update_start(struct call *call);
bool handle_update_cancel(struct call *call);
