/* Following shares' file audits as they grow, in a thread. The head that is a filesystem's metadata server
 * does so for the shares in it. */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"
#include "lernas.h"

struct tail {
    /* Whether a row of shares is to be followed. */
    bool (*wants)(const json_t *share);
    /* Takes the entries of "access-list" that are new, the oldest first; there may be none. `state` is its
     * own to keep for the share. If it returns false, it gets the same entries again a little later. */
    bool (*take)(struct tail *tail, const json_t *share, const json_t *entries, json_t *state);
    /* May be NULL. The share is not wanted any more. */
    void (*leave)(struct tail *tail, const json_t *share);
    /* A head that takes a share up begins with so many of its newest entries. */
    int64_t look_back;

    struct lernas *session;
    struct refusal refusal; /* of the latest request */
    json_t *states;
};

bool tail_start(struct tail *tail);

/* Takes over `request`, and adds the share to it. The caller releases the answer, which is NULL after a
 * failure. */
json_t *tail_ask(struct tail *tail, const json_t *share, json_t *request);
