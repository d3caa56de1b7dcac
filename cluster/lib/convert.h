/* Handles, identities and share modes, between their forms in lernas.h and on the wire. */
#pragma once

#include "lernas.h"
#include "rpc/codec.h"
#include "rpc/local.h"

static inline wire_handle handle_to_wire(const struct lernas_handle *file)
{
    return (wire_handle){file->filesystem, file->share, file->inode, file->generation};
}

static inline struct lernas_handle handle_from_wire(const wire_handle *file)
{
    return (struct lernas_handle){file->filesystem, file->share, file->inode, file->generation};
}

static inline bool share_mode_defined(uint32_t access, uint32_t deny)
{
    return (access | deny) <= (LERNAS_OPEN_READ | LERNAS_OPEN_WRITE);
}

/* NULL becomes root. The groups are not copied. */
static inline wire_identity identity_to_wire(const struct lernas_identity *who)
{
    if (!who)
        return (wire_identity){0};
    return (wire_identity){who->uid, who->gid, {who->group_count, (u_int *)who->groups}};
}
