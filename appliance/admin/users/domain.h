/* What keeps the cluster's membership of a domain up, and the handlers that domain.def names. */
#pragma once

#include "appliance/admin/call/call.h"

/* Starts the threads that change the computer's password and look for trusted domains. */
bool domain_upkeep_init(void);

/* Each is a new sentence if that fails; else NULL. */
json_t *domain_password_warning(void);
json_t *domain_trusts_warning(void);

bool handle_domain_set(struct call *call);
bool preview_domain_set(struct call *call);
bool handle_domain_change_password(struct call *call);
bool preview_domain_change_password(struct call *call);
bool handle_domain_trusts(struct call *call);
