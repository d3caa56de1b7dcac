/* The handlers that exports.def names. */
#pragma once

#include "appliance/admin/call/call.h"

bool handle_export_list(struct call *call);
bool handle_export_add(struct call *call);
bool preview_export_add(struct call *call);
bool handle_export_set(struct call *call);
bool preview_export_set(struct call *call);
bool handle_export_remove(struct call *call);
bool preview_export_remove(struct call *call);
