#include "acl.h"

#include "descriptors.h"
#include "files.h"
#include "operations.h"
#include "sids.h"

enum { CACHED_MAX = 8, KEY_ENTRIES_MAX = 12 };

/* All that a descriptor is made from, if its ACL is short and needs no SIDs. It has no padding, and is
 * compared as bytes. */
struct descriptor_key {
    uint32_t type;
    uint32_t uid;
    uint32_t gid;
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

int acl_connect(struct share *share)
{
    share->descriptors = talloc_zero(share, struct descriptor_cache);
    return share->descriptors ? 0 : -ENOMEM;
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

static struct security_descriptor *describe(struct descriptor_cache *cache, TALLOC_CTX *context,
                                            const struct lernas_security *security,
                                            const struct lernas_attributes *file)
{
    const struct lernas_acl *acl = &security->acl;
    struct descriptor_key key = {file->mode & S_IFMT, file->uid,    file->gid,
                                 file->has_acl,       acl->control, .count = acl->count};

    if (acl->count > KEY_ENTRIES_MAX || security->sid_count)
        return descriptor_from_core(context, security, file);
    memcpy(key.entries, acl->entries, acl->count * sizeof *acl->entries);
    const struct security_descriptor *known = cache_find(cache, &key);

    if (!known) {
        unsigned slot = cache->oldest++ % CACHED_MAX;

        talloc_free(cache->made[slot]);
        cache->keys[slot] = key;
        known = cache->made[slot] = descriptor_from_core(cache, security, file);
    }
    return known ? security_descriptor_copy(context, known) : NULL;
}

static int read_security(struct share *share, struct open_file *file, struct lernas_security *security)
{
    int result = file ? file_refresh(share, file) : -ENOENT;

    return result < 0 ? result : lernas_get_security(share->session, &file->known.handle, security);
}

static NTSTATUS get_descriptor(vfs_handle_struct *vfs, files_struct *fsp, uint32_t parts, TALLOC_CTX *context,
                               struct security_descriptor **descriptor)
{
    struct open_file *file = file_base(vfs, fsp);
    struct share *share = share_of(vfs);
    struct lernas_security security;
    int result = read_security(share, file, &security);

    (void)parts; /* Samba takes off what the client has not asked for */
    if (result < 0)
        return as_status(result);
    /* Samba's own check of an open knows nothing of the privileges to back up and restore. */
    if (share->create.backs_up) {
        security.acl.control = 0;
        security.acl.count = 1;
        security.acl.entries[0] = (struct lernas_ace){LERNAS_ACE_ALLOW, LERNAS_ACE_SPECIAL,
                                                      SEC_RIGHTS_FILE_ALL, LERNAS_WHO_EVERYONE};
    }
    *descriptor = describe(share->descriptors, context, &security, &file->known);
    return *descriptor ? NT_STATUS_OK : NT_STATUS_NO_MEMORY;
}

static NTSTATUS set_owner(struct share *share, const struct open_file *file,
                          const struct lernas_attributes *wanted)
{
    uint32_t fields = (wanted->uid == file->known.uid ? 0 : LERNAS_SET_UID) |
                      (wanted->gid == file->known.gid ? 0 : LERNAS_SET_GID);
    int result = fields ? lernas_setattr(share->session, share_caller_intending(share, file->backs_up),
                                         &file->known.handle, fields, wanted, NULL)
                        : 0;

    return result == -EPERM ? NT_STATUS_INVALID_OWNER : as_status(result);
}

/* Samba has checked the handle's rights to each part. Who may become the owner is for the core to say. */
static NTSTATUS set_descriptor(vfs_handle_struct *vfs, files_struct *fsp, uint32_t parts,
                               const struct security_descriptor *given)
{
    struct open_file *file = file_base(vfs, fsp);
    struct share *share = share_of(vfs);
    struct lernas_security security;
    int result = read_security(share, file, &security);

    if (result < 0)
        return as_status(result);
    struct lernas_attributes wanted = file->known;
    bool had_sids = security.sid_count;
    NTSTATUS status = descriptor_to_core(given, parts, &security, &wanted);

    if (NT_STATUS_IS_OK(status))
        status = set_owner(share, file, &wanted);
    /* Anybody may copy a file with its owner from a machine that is unknown here. It still counts as
     * theirs. */
    if (NT_STATUS_EQUAL(status, NT_STATUS_INVALID_OWNER) &&
        sid_only_as_owner(&security, wanted.uid, file->known.uid)) {
        wanted.uid = file->known.uid;
        status = set_owner(share, file, &wanted);
    }
    if (!NT_STATUS_IS_OK(status) ||
        !(parts & (SECINFO_DACL | SECINFO_SACL) || security.sid_count || had_sids))
        return status;
    return as_status(lernas_set_security(share->session, &file->known.handle, &security));
}

void acl_operations(struct vfs_fn_pointers *table)
{
    table->fget_nt_acl_fn = get_descriptor;
    table->fset_nt_acl_fn = set_descriptor;
}
