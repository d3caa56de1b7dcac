#include "acl.h"

#include "caller.h"
#include "compat.h"

#include <nfs4_acls.h>

#define COMMON_FLAGS                                                                    \
    (LERNAS_ACE_FILE_INHERIT | LERNAS_ACE_DIRECTORY_INHERIT | LERNAS_ACE_NO_PROPAGATE | \
     LERNAS_ACE_INHERIT_ONLY | LERNAS_ACE_GROUP | LERNAS_ACE_INHERITED)

int acl_load(const struct lernas_handle *file, fsal_acl_t **acl)
{
    struct lernas_acl stored;
    int error = lernas_get_acl(session, file, &stored);
    if (error)
        return error;

    fsal_acl_data_t data = {.naces = stored.count, .aces = nfs4_ace_alloc((int)stored.count)};
    for (uint32_t i = 0; i < stored.count; i++) {
        const struct lernas_ace *entry = &stored.entries[i];
        data.aces[i] = (fsal_ace_t){
            .type = entry->type,
            .perm = entry->rights,
            .flag = entry->flags & COMMON_FLAGS,
            .iflag = entry->flags & LERNAS_ACE_SPECIAL ? FSAL_ACE_IFLAG_SPECIAL_ID : 0,
            .who.uid = entry->id,
        };
    }
    fsal_acl_status_t status;
    *acl = nfs4_acl_new_entry(&data, &status);
    return *acl ? 0 : -ENOMEM;
}

/* Ganesha turns a name that nobody knows into the anonymous id. An entry for that would give every squashed
 * root the rights that were meant for someone else. */
static bool names_unknown_id(const fsal_ace_t *entry)
{
    uint32_t anonymous = IS_FSAL_ACE_GROUP_ID(*entry) ? compat_anonymous_gid() : compat_anonymous_uid();
    return !IS_FSAL_ACE_SPECIAL_ID(*entry) && entry->who.uid == anonymous;
}

int acl_store(const struct lernas_handle *file, const fsal_acl_t *acl)
{
    uint32_t count = acl ? acl->naces : 0;
    if (count > LERNAS_ACL_MAX)
        return -EINVAL;

    /* NFS cannot express the control bits that Windows has set, so they are kept. */
    struct lernas_acl stored;
    int error = lernas_get_acl(session, file, &stored);
    if (error)
        return error;

    stored.count = count;
    for (uint32_t i = 0; i < count; i++) {
        const fsal_ace_t *entry = &acl->aces[i];
        if (!IS_FSAL_ACE_PERM(*entry))
            return -ENOTSUP;
        if (names_unknown_id(entry))
            return -EINVAL;
        stored.entries[i] = (struct lernas_ace){
            .type = entry->type,
            .flags = (entry->flag & COMMON_FLAGS) | (IS_FSAL_ACE_SPECIAL_ID(*entry) ? LERNAS_ACE_SPECIAL : 0),
            .rights = entry->perm,
            .id = entry->who.uid,
        };
    }
    return lernas_set_acl(session, caller(), file, &stored);
}
