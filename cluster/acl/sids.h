/* The SIDs that a file's ids stand for, where they do not follow from the ids. They end the blob of its ACL,
 * so that a descriptor comes back to Windows as it was set. No verdict depends on them. */
#pragma once

#include "acl/access.h"

enum { SID_BYTES_MAX = 68, SID_NAMES_MAX = ACL_ENTRIES_MAX + 2 };

enum { SID_OF_UID, SID_OF_GID, SID_OF_OWNER };

struct sid_name {
    uint32_t id;
    uint32_t kind;
    uint8_t sid[SID_BYTES_MAX]; /* in Windows' binary form, and then zeros */
};

struct sid_names {
    const struct sid_name *items;
    size_t bytes;
};

/* Within a blob that is long enough for its entries. */
struct sid_names sid_names_in(const void *blob, size_t size);
bool sid_names_valid(struct sid_names names);

/* Whether an entry, the owner or the group still has that id. */
bool sid_name_in_use(const struct sid_name *name, const struct acl *acl, const wire_attributes *file);
