/* The handlers that users.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* users.c */
bool handle_user_create(struct call *call);
bool preview_user_create(struct call *call);
bool handle_user_set(struct call *call);
bool preview_user_set(struct call *call);
bool handle_user_unlock(struct call *call);
bool preview_user_unlock(struct call *call);
bool handle_user_delete(struct call *call);
bool preview_user_delete(struct call *call);
bool handle_user_list(struct call *call);
bool handle_group_create(struct call *call);
bool preview_group_create(struct call *call);
bool handle_group_delete(struct call *call);
bool preview_group_delete(struct call *call);
bool handle_group_list(struct call *call);

/* user_import.c */
bool handle_user_import(struct call *call);
bool preview_user_import(struct call *call);

/* domain.c */
bool handle_domain_list(struct call *call);
bool handle_domain_join(struct call *call);
bool preview_domain_join(struct call *call);
bool handle_domain_check(struct call *call);
bool handle_domain_leave(struct call *call);
bool preview_domain_leave(struct call *call);
