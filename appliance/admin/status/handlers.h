/* The handlers that status.def, metrics.def and support.def name, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* status.c */
bool handle_status(struct call *call);

/* metrics.c */
bool handle_metrics(struct call *call);

/* support.c */
bool handle_support_bundle(struct call *call);
bool handle_trace_start(struct call *call);
bool handle_trace_stop(struct call *call);
