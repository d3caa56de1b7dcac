/* The handlers that configuration.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* configuration.c */
bool handle_config_export(struct call *call);
bool handle_config_import(struct call *call);
bool handle_config_history(struct call *call);
bool handle_config_rollback(struct call *call);
bool handle_config_undo(struct call *call);
bool preview_config_import(struct call *call);
bool preview_config_rollback(struct call *call);
bool preview_config_undo(struct call *call);
