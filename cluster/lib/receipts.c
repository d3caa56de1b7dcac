#include "receipts.h"

#include "session.h"

#include <stdatomic.h>

/* Clients that share a counter only skip some of their places. */
enum { COUNTERS = 4096 };

static _Atomic unsigned serials[COUNTERS];
static _Thread_local struct lernas_receipt current;

void lernas_set_receipt(const struct lernas_receipt *receipt)
{
    current = receipt ? *receipt : (struct lernas_receipt){0};
}

wire_receipt receipt_for(wire_call_kind kind)
{
    if (kind < CALL_CREATE || kind > CALL_RENAME || !current.client)
        return (wire_receipt){0};
    return (wire_receipt){.client = current.client,
                          .change = current.change,
                          .request = current.request,
                          .serial = atomic_fetch_add(&serials[current.client % COUNTERS], 1)};
}

int lernas_find_receipts(struct lernas *session, const struct lernas_handle *file, uint64_t client,
                         uint64_t change, uint32_t **requests)
{
    wire_call call = {.file = handle_to_wire(file),
                      .arguments.kind = CALL_RECEIPTS,
                      .receipt = {.client = client, .change = change}};
    wire_reply reply;
    int error = session_call(session, &(wire_local){.kind = LOCAL_CALL, .as.call = call}, &reply);
    size_t count = COUNT(&reply, data) / sizeof **requests;

    *requests = (void *)ITEMS(&reply, data);
    ITEMS(&reply, data) = NULL;
    WIRE_FREE(wire_reply, &reply);
    return error ? error : (int)count;
}
