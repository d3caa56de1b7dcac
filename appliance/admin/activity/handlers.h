/* The handlers that activity.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* top.c */
bool handle_top(struct call *call);
