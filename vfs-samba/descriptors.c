#include "descriptors.h"

#include "sids.h"

enum {
    PASSED_ON = LERNAS_ACE_FILE_INHERIT | LERNAS_ACE_DIRECTORY_INHERIT,
    DACL_CONTROL = SEC_DESC_DACL_PRESENT | SEC_DESC_DACL_DEFAULTED | SEC_DESC_DACL_AUTO_INHERITED |
                   SEC_DESC_DACL_PROTECTED | LERNAS_ACL_NULL,
    SACL_CONTROL = SEC_DESC_SACL_PRESENT | SEC_DESC_SACL_DEFAULTED | SEC_DESC_SACL_AUTO_INHERITED |
                   SEC_DESC_SACL_PROTECTED,
    ACE_TYPE_MANDATORY_LABEL = 0x11,
};

static const struct {
    uint8_t windows;
    uint32_t core;
} entry_flags[] = {
    {SEC_ACE_FLAG_OBJECT_INHERIT, LERNAS_ACE_FILE_INHERIT},
    {SEC_ACE_FLAG_CONTAINER_INHERIT, LERNAS_ACE_DIRECTORY_INHERIT},
    {SEC_ACE_FLAG_NO_PROPAGATE_INHERIT, LERNAS_ACE_NO_PROPAGATE},
    {SEC_ACE_FLAG_INHERIT_ONLY, LERNAS_ACE_INHERIT_ONLY},
    {SEC_ACE_FLAG_INHERITED_ACE, LERNAS_ACE_INHERITED},
    {SEC_ACE_FLAG_SUCCESSFUL_ACCESS, LERNAS_ACE_AUDIT_SUCCESS},
    {SEC_ACE_FLAG_FAILED_ACCESS, LERNAS_ACE_AUDIT_FAILURE},
};

static bool audits(uint32_t type)
{
    return type > LERNAS_ACE_DENY;
}

/* ---- To Windows ---- */

/* Windows programs ask for GENERIC_WRITE, or for all rights to a file of their own. Both include rights
 * that mode bits cannot express. So a file without an ACL shows those rights to whoever may write it. */
static uint32_t rights_shown(const struct lernas_ace *entry, const struct lernas_attributes *file)
{
    if (file->has_acl || entry->type != LERNAS_ACE_ALLOW || !(entry->rights & LERNAS_WRITE_DATA))
        return entry->rights;
    uint32_t of_owner = entry->id == LERNAS_WHO_OWNER ? LERNAS_WRITE_OWNER | LERNAS_DELETE_CHILD : 0;
    return entry->rights | LERNAS_WRITE_ATTRIBUTES | of_owner;
}

static void show(struct security_acl *list, struct lernas_ace entry, const struct dom_sid *sid)
{
    uint8_t flags = 0;

    for (size_t i = 0; i < ARRAY_SIZE(entry_flags); i++)
        flags |= entry.flags & entry_flags[i].core ? entry_flags[i].windows : 0;
    struct security_ace *shown = &list->aces[list->num_aces++];

    init_sec_ace(shown, sid, (enum security_ace_type)entry.type, entry.rights, flags);
    list->size = (uint16_t)(list->size + shown->size);
}

/* To Windows, such an entry is two: one for whoever it means here, and one for the creator of what is
 * made. */
static void show_relative(struct security_acl *list, struct lernas_ace entry, const struct dom_sid *here,
                          const struct dom_sid *creator)
{
    struct lernas_ace own = entry;

    own.flags &= ~(uint32_t)(PASSED_ON | LERNAS_ACE_NO_PROPAGATE);
    if (!(entry.flags & LERNAS_ACE_INHERIT_ONLY))
        show(list, own, here);
    if (!(entry.flags & (PASSED_ON | LERNAS_ACE_INHERIT_ONLY)))
        return;
    entry.flags |= LERNAS_ACE_INHERIT_ONLY;
    if (entry.flags & LERNAS_ACE_IMPLIED)
        entry.flags &= ~(uint32_t)LERNAS_ACE_INHERIT_ONLY;
    show(list, entry, creator);
}

static void show_entry(struct security_descriptor *descriptor, const struct lernas_security *security,
                       struct lernas_ace entry)
{
    struct security_acl *list = audits(entry.type) ? descriptor->sacl : descriptor->dacl;
    struct dom_sid sid;

    if (!(entry.flags & LERNAS_ACE_SPECIAL)) {
        sid_of_id(security, entry.id, entry.flags & LERNAS_ACE_GROUP, &sid);
        show(list, entry, &sid);
    } else if (entry.id == LERNAS_WHO_OWNER) {
        show_relative(list, entry, descriptor->owner_sid, &global_sid_Creator_Owner);
    } else if (entry.id == LERNAS_WHO_GROUP) {
        show_relative(list, entry, descriptor->group_sid, &global_sid_Creator_Group);
    } else {
        show(list, entry, &global_sid_World);
    }
}

static struct security_acl *new_list(TALLOC_CTX *context, uint32_t entries)
{
    struct security_acl *list = make_sec_acl(context, NT4_ACL_REVISION, 0, NULL);

    if (list && !(list->aces = talloc_zero_array(list, struct security_ace, entries)))
        TALLOC_FREE(list);
    return list;
}

struct security_descriptor *descriptor_from_core(TALLOC_CTX *context, const struct lernas_security *security,
                                                 const struct lernas_attributes *file)
{
    const struct lernas_acl *acl = &security->acl;
    struct security_descriptor *descriptor = security_descriptor_initialise(context);

    if (!descriptor || !(descriptor->owner_sid = talloc(descriptor, struct dom_sid)) ||
        !(descriptor->group_sid = talloc(descriptor, struct dom_sid)) ||
        !(descriptor->dacl = new_list(descriptor, 2 * acl->count)) ||
        !(descriptor->sacl = new_list(descriptor, 2 * acl->count))) {
        talloc_free(descriptor);
        return NULL;
    }
    sid_of_owner(security, file->uid, descriptor->owner_sid);
    sid_of_id(security, file->gid, true, descriptor->group_sid);
    for (uint32_t i = 0; i < acl->count; i++) {
        struct lernas_ace entry = acl->entries[i];

        entry.rights = rights_shown(&entry, file);
        show_entry(descriptor, security, entry);
    }
    descriptor->type = (uint16_t)(acl->control | SEC_DESC_SELF_RELATIVE | SEC_DESC_DACL_PRESENT);
    if (acl->control & LERNAS_ACL_NULL)
        TALLOC_FREE(descriptor->dacl);
    if (descriptor->sacl->num_aces)
        descriptor->type |= SEC_DESC_SACL_PRESENT;
    if (!(descriptor->type & SEC_DESC_SACL_PRESENT))
        TALLOC_FREE(descriptor->sacl);
    return descriptor;
}

/* ---- From Windows ---- */

static struct lernas_ace entry_of(const struct security_ace *given, struct lernas_security *security)
{
    struct lernas_ace entry = {.type = given->type, .rights = given->access_mask};
    bool for_owner = dom_sid_equal(&given->trustee, &global_sid_Creator_Owner);

    for (size_t i = 0; i < ARRAY_SIZE(entry_flags); i++)
        entry.flags |= given->flags & entry_flags[i].windows ? entry_flags[i].core : 0;
    if (dom_sid_equal(&given->trustee, &global_sid_World)) {
        entry.flags |= LERNAS_ACE_SPECIAL;
        entry.id = LERNAS_WHO_EVERYONE;
    } else if (for_owner || dom_sid_equal(&given->trustee, &global_sid_Creator_Group)) {
        entry.flags |= entry.flags & LERNAS_ACE_INHERIT_ONLY ? 0 : LERNAS_ACE_IMPLIED;
        entry.flags |= LERNAS_ACE_SPECIAL | LERNAS_ACE_INHERIT_ONLY;
        entry.id = for_owner ? LERNAS_WHO_OWNER : LERNAS_WHO_GROUP;
    } else {
        struct trustee trustee = trustee_of_sid(security, &given->trustee);

        entry.flags |= trustee.is_group ? LERNAS_ACE_GROUP : 0;
        entry.flags |= trustee.is_group && trustee.is_user ? LERNAS_ACE_USER_TOO : 0;
        entry.id = trustee.id;
    }
    return entry;
}

/* Samba drops the conditions and attributes that the other types carry, so they could not be kept. */
static bool type_fits(uint32_t type, bool audit)
{
    if (!audit)
        return type == SEC_ACE_TYPE_ACCESS_ALLOWED || type == SEC_ACE_TYPE_ACCESS_DENIED;
    return type == SEC_ACE_TYPE_SYSTEM_AUDIT || type == SEC_ACE_TYPE_SYSTEM_ALARM ||
           type == ACE_TYPE_MANDATORY_LABEL;
}

static NTSTATUS add_list(struct lernas_security *security, const struct security_acl *given, bool audit)
{
    struct lernas_acl *acl = &security->acl;

    for (uint32_t i = 0; given && i < given->num_aces; i++) {
        if (!type_fits(given->aces[i].type, audit))
            return NT_STATUS_INVALID_ACL;
        if (acl->count == LERNAS_ACL_MAX || !sids_have_room(security))
            return NT_STATUS_DISK_FULL;
        acl->entries[acl->count] = entry_of(&given->aces[i], security);
        acl->count++;
    }
    return NT_STATUS_OK;
}

static bool is_named(const struct lernas_sid *noted, const struct lernas_acl *acl,
                     const struct lernas_attributes *file)
{
    for (const struct lernas_ace *entry = acl->entries; entry < acl->entries + acl->count; entry++) {
        uint32_t kind = entry->flags & LERNAS_ACE_GROUP ? LERNAS_SID_OF_GID : LERNAS_SID_OF_UID;

        if (entry->id == noted->id && kind == noted->kind)
            return true;
    }
    return noted->id == (noted->kind == LERNAS_SID_OF_GID ? file->gid : file->uid);
}

/* Makes room for what replaces them: the SIDs that only they need go too. */
static void drop_parts(struct lernas_security *security, uint32_t parts, struct lernas_attributes staying)
{
    struct lernas_acl *acl = &security->acl;
    uint32_t kept = 0;

    for (uint32_t i = 0; i < acl->count; i++) {
        struct lernas_ace entry = acl->entries[i];

        entry.rights = rights_shown(&entry, &staying);
        if (!(parts & (audits(entry.type) ? SECINFO_SACL : SECINFO_DACL)))
            acl->entries[kept++] = entry;
    }
    acl->count = kept;
    staying.uid = parts & SECINFO_OWNER ? UINT32_MAX : staying.uid;
    staying.gid = parts & SECINFO_GROUP ? UINT32_MAX : staying.gid;
    kept = 0;
    for (uint32_t i = 0; i < security->sid_count; i++) {
        if (is_named(&security->sids[i], acl, &staying))
            security->sids[kept++] = security->sids[i];
    }
    security->sid_count = kept;
}

static NTSTATUS take_dacl(struct lernas_security *security, const struct security_descriptor *given)
{
    /* To Windows, having no list at all means that everyone may do anything. */
    struct security_ace anything = {
        .type = SEC_ACE_TYPE_ACCESS_ALLOWED, .access_mask = SEC_RIGHTS_FILE_ALL, .trustee = global_sid_World};
    struct security_acl open_to_all = {.num_aces = 1, .aces = &anything};
    struct lernas_acl *acl = &security->acl;

    acl->control = (acl->control & ~(uint32_t)DACL_CONTROL) | (given->type & DACL_CONTROL) |
                   SEC_DESC_DACL_PRESENT | (given->dacl ? 0 : LERNAS_ACL_NULL);
    return add_list(security, given->dacl ? given->dacl : &open_to_all, false);
}

static bool take_id(struct lernas_security *security, const struct dom_sid *sid, bool is_group, uint32_t *id)
{
    if (!sids_have_room(security))
        return false;
    *id = id_of_sid(security, sid, is_group);
    return true;
}

NTSTATUS descriptor_to_core(const struct security_descriptor *given, uint32_t parts,
                            struct lernas_security *security, struct lernas_attributes *file)
{
    NTSTATUS status = NT_STATUS_OK;

    drop_parts(security, parts, *file);
    security->acl.control |= SEC_DESC_SELF_RELATIVE;
    if ((parts & SECINFO_OWNER && !take_id(security, given->owner_sid, false, &file->uid)) ||
        (parts & SECINFO_GROUP && !take_id(security, given->group_sid, true, &file->gid)))
        return NT_STATUS_DISK_FULL;
    if (parts & SECINFO_DACL)
        status = take_dacl(security, given);
    if (!(parts & SECINFO_SACL) || !NT_STATUS_IS_OK(status))
        return status;
    security->acl.control = (security->acl.control & ~(uint32_t)SACL_CONTROL) | (given->type & SACL_CONTROL);
    return add_list(security, given->sacl, true);
}
