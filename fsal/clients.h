/* Tells lernas-manager who uses which share, since NFS has no login that would. */
#pragma once

#include "session.h"

void clients_start(const char *address);

/* Leaves a note of the current request, unless one like it was left a moment ago. */
void clients_note_request(const char *share);
