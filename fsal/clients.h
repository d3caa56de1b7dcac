/* Tells lernas-manager who uses which share, and hears who is disabled, since NFS has no login for either. */
#pragma once

#include "session.h"

void clients_start(const char *address);

/* Whether the current request comes from a user who is disabled. */
bool clients_user_is_disabled(void);

/* Leaves a note of the current request, unless one like it was left a moment ago. */
void clients_note_request(const char *share);
