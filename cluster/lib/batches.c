/* The two calls by which transfers between clusters reach the metadata server. */
#include "session.h"

#include <errno.h>

ssize_t lernas_make_batch(struct lernas *session, const struct lernas_handle *goal, uint64_t base,
                          const uint64_t place[3], bool lingers, void **batch)
{
    wire_sending sending = {base, {place[0], (uint32_t)place[1], place[2]}, lingers};
    wire_reply reply;
    int error = server_call(session, NULL, goal, (wire_arguments){CALL_SEND, .as.sending = sending}, &reply);
    ssize_t result = error ? error : (ssize_t)COUNT(&reply, data);

    if (!error) {
        *batch = ITEMS(&reply, data);
        ITEMS(&reply, data) = NULL;
    }
    WIRE_FREE(wire_reply, &reply);
    return result;
}

int lernas_take_batch(struct lernas *session, const struct lernas_handle *staging, uint32_t phases,
                      const void *batch, size_t size)
{
    wire_receiving receiving = {phases, {(u_int)size, (char *)batch}};

    return size > WIRE_BATCH_MAX
               ? -E2BIG
               : server_call(session, NULL, staging,
                             (wire_arguments){CALL_RECEIVE, .as.receiving = receiving}, NULL);
}
