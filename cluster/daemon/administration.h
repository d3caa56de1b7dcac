/* The calls that concern the daemon, and no filesystem that it serves. */
#pragma once

#include "daemon/daemon.h"

/* Answers a call from LOCAL_VOLUME_CREATE on. */
void administer(struct daemon *daemon, const wire_local *call, wire_reply *reply);
