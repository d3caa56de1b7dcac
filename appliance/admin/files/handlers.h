/* The handlers and previews that files.def names. */
#pragma once

#include "appliance/admin/call/call.h"

/* browse.c */
bool handle_file_list(struct call *call);
bool handle_file_show(struct call *call);
bool handle_file_totals(struct call *call);
bool handle_file_find(struct call *call);
bool handle_file_versions(struct call *call);

/* permissions.c */
bool handle_file_acl(struct call *call);
bool handle_file_grant(struct call *call);
bool preview_file_grant(struct call *call);
bool handle_file_chown(struct call *call);
bool preview_file_chown(struct call *call);
