/* Turns the types of rpc/membership.x into bytes and back. */
#pragma once

#include "base/group.h"
#include "base/macros.h"
#include "rpc/codec.h"
#include "rpc/membership.h"

/* The caller frees the result. */
void *message_encode(xdrproc_t type, const void *value, size_t *size);

/* Fills a zeroed `value`, to be released with WIRE_FREE. On failure there is nothing to release.
 * Unlike wire_decode it allows bytes after the value, which a later release may have added. */
bool message_decode(xdrproc_t type, const void *data, size_t size, void *value);

void message_send(struct group *group, xdrproc_t type, const void *value);

static inline view_tag view_tag_of(const struct group_view *view)
{
    return (view_tag){view->ring, view->change};
}

static inline int view_tag_compare(view_tag a, view_tag b)
{
    if (a.ring != b.ring)
        return ORDER_OF(a.ring, b.ring);
    return ORDER_OF(a.change, b.change);
}
