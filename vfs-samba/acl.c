#include "acl.h"

#include "files.h"
#include "operations.h"

#include "librpc/gen_ndr/idmap.h"
#include "modules/nfs4_acls.h"
#include "passdb/lookup_sid.h"

_Static_assert(LERNAS_WHO_OWNER == SMB_ACE4_WHO_OWNER && LERNAS_WHO_GROUP == SMB_ACE4_WHO_GROUP &&
                   LERNAS_WHO_EVERYONE == SMB_ACE4_WHO_EVERYONE,
               "special ids pass unchanged");

enum {
    CACHED_MAX = 8,
    KEY_ENTRIES_MAX = 12,
    ENTRY_FLAGS = LERNAS_ACE_FILE_INHERIT | LERNAS_ACE_DIRECTORY_INHERIT | LERNAS_ACE_NO_PROPAGATE |
                  LERNAS_ACE_INHERIT_ONLY | LERNAS_ACE_GROUP | LERNAS_ACE_INHERITED,
};

/* Windows programs ask for GENERIC_WRITE, or for all rights to a file of their own. Both include rights
 * that mode bits cannot express. So a file without an ACL shows those rights to whoever may write it. */
static uint32_t rights_shown(const struct lernas_ace *entry, bool has_acl)
{
    if (has_acl || entry->type != LERNAS_ACE_ALLOW || !(entry->rights & LERNAS_WRITE_DATA))
        return entry->rights;
    uint32_t of_owner = entry->id == LERNAS_WHO_OWNER ? LERNAS_WRITE_OWNER | LERNAS_DELETE_CHILD : 0;
    return entry->rights | LERNAS_WRITE_ATTRIBUTES | of_owner;
}

static struct SMB4ACL_T *to_samba(TALLOC_CTX *context, const struct lernas_acl *acl, bool has_acl)
{
    struct SMB4ACL_T *converted = smb_create_smb4acl(context);

    for (uint32_t i = 0; converted && i < acl->count; i++) {
        const struct lernas_ace *entry = &acl->entries[i];
        SMB_ACE4PROP_T properties = {
            .flags = entry->flags & LERNAS_ACE_SPECIAL ? SMB_ACE4_ID_SPECIAL : 0,
            .who.id = entry->id,
            .aceType = entry->type,
            .aceFlags = entry->flags & ENTRY_FLAGS,
            .aceMask = rights_shown(entry, has_acl),
        };
        if (!smb_add_ace4(converted, &properties))
            TALLOC_FREE(converted);
    }
    if (converted)
        smbacl4_set_controlflags(converted, (uint16_t)(acl->control | SEC_DESC_SELF_RELATIVE));
    return converted;
}

static int from_samba(struct SMB4ACL_T *given, struct lernas_acl *acl)
{
    if (smb_get_naces(given) > LERNAS_ACL_MAX)
        return -ENOSPC;
    acl->control = smbacl4_get_controlflags(given);
    acl->count = 0;
    for (struct SMB4ACE_T *entry = smb_first_ace4(given); entry; entry = smb_next_ace4(entry)) {
        const SMB_ACE4PROP_T *properties = smb_get_ace4(entry);
        uint32_t flags = properties->aceFlags & ENTRY_FLAGS;

        if (properties->flags & SMB_ACE4_ID_SPECIAL)
            flags = (flags & ~(uint32_t)LERNAS_ACE_GROUP) | LERNAS_ACE_SPECIAL;
        acl->entries[acl->count++] = (struct lernas_ace){.type = properties->aceType,
                                                         .flags = flags,
                                                         .rights = properties->aceMask,
                                                         .id = properties->who.id};
    }
    return 0;
}

/* All that a descriptor is made from, if its ACL is short. It has no padding, and is compared as bytes. */
struct descriptor_key {
    uint32_t parts;
    uint32_t uid;
    uint32_t gid;
    uint32_t type;
    uint32_t has_acl;
    uint32_t control;
    uint32_t count;
    struct lernas_ace entries[KEY_ENTRIES_MAX];
};

/* Samba asks for one or two descriptors at each open, nearly always the same few, and finding a group's SID
 * takes it some twenty system calls. */
struct descriptor_cache {
    struct descriptor_key keys[CACHED_MAX];
    struct security_descriptor *made[CACHED_MAX];
    unsigned oldest;
};

struct acl_state {
    struct smbacl4_vfs_params settings;
    struct descriptor_cache descriptors;
};

int acl_connect(struct share *share)
{
    share->acl = talloc_zero(share, struct acl_state);
    if (!share->acl)
        return -ENOMEM;
    return smbacl4_get_vfs_params(share->connection, &share->acl->settings) == 0 ? 0 : -EINVAL;
}

static NTSTATUS make_descriptor(struct share *share, files_struct *fsp, const struct descriptor_key *key,
                                const struct lernas_acl *acl, TALLOC_CTX *context,
                                struct security_descriptor **descriptor)
{
    struct SMB4ACL_T *converted = to_samba(context, acl, key->has_acl);

    if (!converted)
        return NT_STATUS_NO_MEMORY;
    /* OWNER@ and GROUP@ are resolved against these. */
    fsp->fsp_name->st.st_ex_uid = key->uid;
    fsp->fsp_name->st.st_ex_gid = key->gid;
    NTSTATUS status =
        smb_fget_nt_acl_nfs4(fsp, &share->acl->settings, key->parts, context, descriptor, converted);
    talloc_free(converted);
    return status;
}

static const struct security_descriptor *cache_find(const struct descriptor_cache *cache,
                                                    const struct descriptor_key *key)
{
    for (unsigned i = 0; i < CACHED_MAX; i++) {
        if (memcmp(&cache->keys[i], key, sizeof *key) == 0)
            return cache->made[i];
    }
    return NULL;
}

static void cache_insert(struct share *share, const struct descriptor_key *key,
                         const struct security_descriptor *descriptor)
{
    struct descriptor_cache *cache = &share->acl->descriptors;
    unsigned slot = cache->oldest++ % CACHED_MAX;

    talloc_free(cache->made[slot]);
    cache->keys[slot] = *key;
    cache->made[slot] = security_descriptor_copy(share->acl, descriptor);
}

static NTSTATUS get_descriptor(vfs_handle_struct *vfs, files_struct *fsp, uint32_t parts, TALLOC_CTX *context,
                               struct security_descriptor **descriptor)
{
    struct open_file *file = file_base(vfs, fsp);
    struct share *share = share_of(vfs);
    struct lernas_acl acl;
    int result = file ? file_refresh(share, file) : -ENOENT;

    if (result >= 0)
        result = lernas_get_acl(share->session, &file->known.handle, &acl);
    if (result < 0)
        return as_status(result);
    struct descriptor_key key = {.parts = parts,
                                 .uid = file->known.uid,
                                 .gid = file->known.gid,
                                 .type = file->known.mode & S_IFMT,
                                 .has_acl = file->known.has_acl,
                                 .control = acl.control,
                                 .count = acl.count};
    if (acl.count > KEY_ENTRIES_MAX)
        return make_descriptor(share, fsp, &key, &acl, context, descriptor);

    memcpy(key.entries, acl.entries, acl.count * sizeof *acl.entries);
    const struct security_descriptor *known = cache_find(&share->acl->descriptors, &key);
    if (known) {
        *descriptor = security_descriptor_copy(context, known);
        return *descriptor ? NT_STATUS_OK : NT_STATUS_NO_MEMORY;
    }
    NTSTATUS status = make_descriptor(share, fsp, &key, &acl, context, descriptor);
    if (NT_STATUS_IS_OK(status))
        cache_insert(share, &key, *descriptor);
    return status;
}

static bool store_acl(vfs_handle_struct *vfs, files_struct *fsp, struct SMB4ACL_T *given)
{
    const struct open_file *file = file_base(vfs, fsp);
    struct share *share = share_of(vfs);
    struct lernas_acl acl;
    int result = file ? from_samba(given, &acl) : -ENOENT;

    if (result == 0)
        result = lernas_set_acl(share->session, file_caller(share, fsp, SEC_STD_WRITE_DAC),
                                &file->known.handle, &acl);
    return as_posix(result) == 0;
}

static bool has_identity(const struct dom_sid *sid)
{
    struct unixid id;

    return dom_sid_equal(sid, &global_sid_World) || dom_sid_equal(sid, &global_sid_Creator_Owner) ||
           dom_sid_equal(sid, &global_sid_Creator_Group) ||
           (sids_to_unixids(sid, 1, &id) && id.type != ID_TYPE_NOT_SPECIFIED);
}

/* Samba leaves out an entry whose SID has no uid or gid. That is safe for one that allows, and Windows adds
 * such entries (SYSTEM, Administrators) unasked. To leave out one that denies would grant more than was
 * meant. */
static NTSTATUS check_entries(const struct security_acl *acl)
{
    for (uint32_t i = 0; i < acl->num_aces; i++) {
        const struct security_ace *entry = &acl->aces[i];

        if (entry->type == SEC_ACE_TYPE_ACCESS_ALLOWED)
            continue;
        if (entry->type != SEC_ACE_TYPE_ACCESS_DENIED)
            return NT_STATUS_INVALID_ACL;
        if (!has_identity(&entry->trustee))
            return NT_STATUS_NONE_MAPPED;
    }
    return NT_STATUS_OK;
}

static NTSTATUS set_descriptor(vfs_handle_struct *vfs, files_struct *fsp, uint32_t parts,
                               const struct security_descriptor *given)
{
    /* To Windows, having no list at all means that everyone may do anything. */
    struct security_ace anything = {
        .type = SEC_ACE_TYPE_ACCESS_ALLOWED, .access_mask = SEC_RIGHTS_FILE_ALL, .trustee = global_sid_World};
    struct security_acl open_to_all = {.revision = NT4_ACL_REVISION, .num_aces = 1, .aces = &anything};
    struct security_descriptor descriptor = *given;

    if (parts & SECINFO_DACL) {
        if (!descriptor.dacl)
            descriptor.dacl = &open_to_all;
        NTSTATUS status = check_entries(descriptor.dacl);
        if (!NT_STATUS_IS_OK(status))
            return status;
    }
    return smb_set_nt_acl_nfs4(vfs, fsp, &share_of(vfs)->acl->settings, parts, &descriptor, store_acl);
}

void acl_operations(struct vfs_fn_pointers *table)
{
    table->fget_nt_acl_fn = get_descriptor;
    table->fset_nt_acl_fn = set_descriptor;
}
