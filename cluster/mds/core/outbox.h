/* Holds a session's messages until all that they reflect is durable (SESSION3). */
#pragma once

#include "mds/core/server.h"

struct outbox *outbox_new(void);
/* A fiber, until the server stops and `outbox_wake` is called. */
void outbox_run(void *mds);
void outbox_wake(struct mds *mds);

void session_post(struct session *session, const wire_downward *message);
/* For a message that reflects no later record than this. */
void session_post_after(struct session *session, const wire_downward *message, uint64_t record);
void session_discard_posts(struct session *session);
