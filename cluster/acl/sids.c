#include "acl/sids.h"

enum { SID_REVISION = 1, SID_AUTHORITIES_MAX = 15 };

struct sid_names sid_names_in(const void *blob, size_t size)
{
    uint32_t count;

    memcpy(&count, (const uint8_t *)blob + offsetof(struct acl, count), sizeof count);
    size_t offset = offsetof(struct acl, entries) + count * sizeof(struct ace);

    return (struct sid_names){(const void *)((const uint8_t *)blob + offset), size - offset};
}

bool sid_names_valid(struct sid_names names)
{
    size_t count = names.bytes / sizeof *names.items;

    for (size_t i = 0; i < count; i++) {
        if (names.items[i].sid[0] != SID_REVISION || names.items[i].sid[1] > SID_AUTHORITIES_MAX)
            return false;
    }
    return count <= SID_NAMES_MAX && names.bytes % sizeof *names.items == 0;
}

bool sid_name_in_use(const struct sid_name *name, const struct acl *acl, const wire_attributes *file)
{
    for (const struct ace *ace = acl->entries; ace < acl->entries + acl->count; ace++) {
        uint32_t kind = ace->flags & ACE_GROUP ? SID_OF_GID : SID_OF_UID;

        if (!(ace->flags & ACE_SPECIAL) && ace->id == name->id && kind == name->kind)
            return true;
    }
    return name->id == (name->kind == SID_OF_GID ? file->gid : file->uid);
}
