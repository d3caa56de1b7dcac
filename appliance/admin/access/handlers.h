/* The handlers that access.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* accounts.c */
bool handle_account_create(struct call *call);
bool preview_account_create(struct call *call);
bool handle_account_set(struct call *call);
bool preview_account_set(struct call *call);
bool handle_account_delete(struct call *call);
bool preview_account_delete(struct call *call);
bool handle_account_list(struct call *call);
bool handle_token_create(struct call *call);
bool preview_token_create(struct call *call);
bool handle_token_delete(struct call *call);
bool preview_token_delete(struct call *call);
bool handle_token_list(struct call *call);

/* certificates.c */
bool handle_certificate_show(struct call *call);
bool handle_certificate_import(struct call *call);
bool preview_certificate_import(struct call *call);
bool handle_certificate_reset(struct call *call);
bool preview_certificate_reset(struct call *call);

/* second_factors.c */
bool handle_totp_enrol(struct call *call);
bool preview_totp_enrol(struct call *call);
bool handle_totp_confirm(struct call *call);
bool preview_totp_confirm(struct call *call);
bool handle_totp_renew(struct call *call);
bool preview_totp_renew(struct call *call);
bool handle_totp_reset(struct call *call);
bool preview_totp_reset(struct call *call);

/* sessions.c */
bool handle_session_start(struct call *call);
bool handle_session_show(struct call *call);
bool handle_session_end(struct call *call);
bool handle_setup_show(struct call *call);
bool handle_setup_start(struct call *call);
