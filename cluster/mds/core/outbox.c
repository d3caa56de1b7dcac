#include "mds/core/outbox.h"

#include <stdlib.h>

#include "base/memory.h"
#include "mds/core/server.h"

struct post {
    struct list_link link;
    uint64_t record;
    struct bytes encoded;
};

struct outbox {
    struct condition posted;
};

struct outbox *outbox_new(void)
{
    return memory_new(sizeof(struct outbox));
}

void outbox_wake(struct mds *mds)
{
    condition_wake(&mds->outbox->posted);
}

static void post_free(struct session *session, struct post *post)
{
    list_remove(&session->outbox, &post->link);
    bytes_free(&post->encoded);
    free(post);
}

void session_post(struct session *session, const wire_downward *message)
{
    session_post_after(session, message, store_latest(session->mds->store));
}

void session_post_after(struct session *session, const wire_downward *message, uint64_t record)
{
    if (!session->outbox.count && store_durable(session->mds->store, record)) {
        channel_send(session->channel, WIRE_CODEC(wire_downward), message);
        return;
    }
    struct post *post = memory_new(sizeof *post);

    post->record = record;
    channel_encode(WIRE_CODEC(wire_downward), message, &post->encoded);
    list_append(&session->outbox, &post->link);
    condition_wake(&session->mds->outbox->posted);
}

void session_discard_posts(struct session *session)
{
    list_for_each (struct post, post, &session->outbox, link)
        post_free(session, post);
}

/* Returns the record that the next post waits for. */
static uint64_t deliver(struct session *session)
{
    list_for_each (struct post, post, &session->outbox, link) {
        if (!store_durable(session->mds->store, post->record))
            return post->record;
        channel_send_encoded(session->channel, &post->encoded);
        post_free(session, post);
    }
    return NEVER;
}

void outbox_run(void *argument)
{
    struct mds *mds = argument;

    while (!mds->stopping) {
        uint64_t awaited = NEVER;

        sessions_for_each (session, mds) {
            uint64_t record = deliver(session);

            awaited = MIN(awaited, record);
        }
        if (awaited == NEVER)
            condition_wait(&mds->outbox->posted);
        else
            store_wait(mds->store, awaited);
    }
}
