/* What the core tells the process unasked, taken up in smbd's event loop. */
#pragma once

#include "share.h"

/* Once for the process. */
int events_start(struct smbd_server_connection *server, struct lernas *session);
