/* The handlers that monitoring.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* logbook.c */
bool handle_event_list(struct call *call);
bool handle_audit_list(struct call *call);

/* monitor.c */
bool handle_traffic(struct call *call);

/* metrics.c */
bool handle_metrics(struct call *call);

/* alerts.c */
bool handle_alert_list(struct call *call);
bool handle_alert_create(struct call *call);
bool preview_alert_create(struct call *call);
bool handle_alert_delete(struct call *call);
bool preview_alert_delete(struct call *call);
bool handle_alert_test(struct call *call);
bool preview_alert_test(struct call *call);

/* support.c */
bool handle_support_bundle(struct call *call);
bool handle_trace_start(struct call *call);
bool handle_trace_stop(struct call *call);
