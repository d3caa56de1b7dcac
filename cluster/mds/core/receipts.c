#include "mds/core/receipts.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "mds/core/format.h"

/* A key's offset has the upper bits of the client, then some of the session, and then the serial. */
#define CLIENT_SPAN (UINT64_C(1) << 24)

enum { STEP_RECEIPTS_MAX = 1024 };

static struct key first_key_of(uint64_t client)
{
    return (struct key){0, KIND_RECEIPT, client - client % CLIENT_SPAN};
}

int receipts_record(struct request *request)
{
    const wire_receipt *receipt = &request->call->receipt;
    struct receipt_record record = {receipt->session, receipt->change, receipt->request,
                                    (uint32_t)(request->now / SECOND)};
    struct key key = first_key_of(receipt->client);

    if (!receipt->client || !(store_features(request->store) & FEATURE_FORMAT_2) ||
        !store_may_grow(request->store))
        return 0;
    key.offset += (receipt->session * RECEIPTS_KEPT + receipt->serial % RECEIPTS_KEPT) % CLIENT_SPAN;
    return store_put(request->store, TREE_CATALOG, key, &record, sizeof record);
}

int handle_receipts(struct request *request)
{
    const wire_receipt *wanted = &request->call->receipt;
    const struct key first = first_key_of(wanted->client);
    struct bytes found = {0};
    struct receipt_record record;
    struct item item;
    int error;

    for (struct key key = first;
         (error = store_next_of_kind(request->store, TREE_CATALOG, key, &item)) == 0 &&
         item.key.offset - first.offset < CLIENT_SPAN;
         key = key_after(item.key)) {
        if (item_read(&item, &record, sizeof record) && record.change == wanted->change &&
            record.session != wanted->session)
            bytes_append(&found, &record.request, sizeof record.request);
        if (item.key.offset == UINT64_MAX)
            break;
    }
    ITEMS(&request->reply, data) = (char *)found.data;
    COUNT(&request->reply, data) = (u_int)found.size;
    return error == -ENOENT ? 0 : error;
}

/* A clock that has been set back must not keep it for ever. */
static bool has_expired(const struct item *item)
{
    struct receipt_record record;

    return !item_read(item, &record, sizeof record) ||
           llabs((int32_t)((uint32_t)(clock_wall() / SECOND) - record.written)) > RECEIPT_SECONDS;
}

/* Moves `next` on. RUN_AGAIN if some are left to look at. */
static int expire_step(struct store *store, struct key *next)
{
    struct item item;

    for (unsigned count = 0; count < STEP_RECEIPTS_MAX && !store_step_full(store); count++) {
        int error = store_next_of_kind(store, TREE_CATALOG, *next, &item);

        if (!error && has_expired(&item))
            error = store_delete(store, TREE_CATALOG, item.key);
        if (error || item.key.offset == UINT64_MAX)
            return error == -ENOENT ? 0 : error;
        *next = key_after(item.key);
    }
    return RUN_AGAIN;
}

void receipts_expire(struct mds *mds)
{
    struct key next = first_key_of(0);

    for (int result = RUN_AGAIN; result == RUN_AGAIN && !mds->stopping; fiber_yield()) {
        const struct key from = next;

        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);) {
            next = from;
            result = expire_step(mds->store, &next);
            store_end(mds->store, MIN(result, 0));
        }
    }
}
