/* The handlers that events.def and alerts.def name, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* logs.c */
bool handle_event_list(struct call *call);
bool handle_audit_list(struct call *call);

/* traffic.c */
bool handle_traffic(struct call *call);

/* history_commands.c */
bool handle_history_show(struct call *call);
bool handle_history_forecast(struct call *call);
bool handle_history_clear(struct call *call);
bool preview_history_clear(struct call *call);

/* alerts.c */
bool handle_alert_list(struct call *call);
bool handle_alert_create(struct call *call);
bool preview_alert_create(struct call *call);
bool handle_alert_delete(struct call *call);
bool preview_alert_delete(struct call *call);
bool handle_alert_test(struct call *call);
bool preview_alert_test(struct call *call);
