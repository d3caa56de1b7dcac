#include "persistent.h"

#include "compat.h"
#include "leases.h"
#include "locks.h"

/* Keeps Samba's ids apart from the owners that each process counts up. */
#define OWNER_MARK (UINT64_C(1) << 63)

struct trailer {
    uint64_t change;
    uint32_t denied;
    uint32_t caches;
};

static int reclaim_locks(struct share *share, files_struct *fsp, struct open_file *file)
{
    const struct lock_struct *locks;
    int count = compat_locks_on_file(fsp, &locks);
    int result = MIN(count, 0);

    for (int i = 0; i < count && result == 0; i++) {
        struct range_lock lock = locks_from_samba(&locks[i]);

        if (locks[i].context.smblctx == compat_handle_id(fsp))
            result = locks_add(share, file, &lock);
    }
    return result;
}

int persistent_open(struct share *share, files_struct *fsp, struct open_file *file, uint32_t access)
{
    bool reconnecting = share->create.reconnecting;
    int result = file_open_in_core(share, file, 0);

    file->write_flags |= LERNAS_WRITE_STABLE; /* PERSIST1 */
    if (result < 0 || !access)
        return result;
    file->owner = OWNER_MARK | compat_handle_id(fsp);
    file->denied = share->create.denied;
    file->caches = share->create.caches;
    file->lock_flags = LERNAS_LOCK_PERSISTENT | (reconnecting ? LERNAS_LOCK_RECLAIM : 0);
    /* A reconnect that fails may be tried again. */
    file->detaching = reconnecting;
    if (reconnecting)
        result = reclaim_locks(share, fsp, file);
    if (result == 0)
        result = lernas_share_mode(
            share->session, &file->known.handle, file->owner, share->label, access, file->denied,
            LERNAS_LOCK_MANDATORY | file->lock_flags | (file->caches ? LERNAS_LOCK_CACHES : 0));
    file->lock_flags = LERNAS_LOCK_PERSISTENT;
    return result == -ENOLCK && reconnecting ? -ENOENT : result; /* PERSIST2 */
}

int persistent_release(struct share *share, struct open_file *file)
{
    TALLOC_FREE(file->locks);
    file->lock_count = 0;
    return lernas_share_mode(share->session, &file->known.handle, file->owner, NULL, 0, 0,
                             LERNAS_LOCK_PERSISTENT | (file->detaching ? LERNAS_LOCK_DETACH : 0));
}

bool persistent_pack(TALLOC_CTX *context, DATA_BLOB *cookie, const struct open_file *file, uint64_t change)
{
    struct trailer trailer = {change, file ? file->denied : 0, file && file->caches};

    return data_blob_append(context, cookie, &trailer, sizeof trailer);
}

bool persistent_unpack(DATA_BLOB *cookie, struct create_state *create)
{
    struct trailer trailer;

    if (cookie->length < sizeof trailer)
        return false;
    cookie->length -= sizeof trailer;
    memcpy(&trailer, cookie->data + cookie->length, sizeof trailer);
    *create = (struct create_state){
        .denied = trailer.denied, .caches = trailer.caches, .reconnecting = true, .change = trailer.change};
    return true;
}

void persistent_resume_lease(struct share *share, files_struct *fsp, struct open_file *file)
{
    if (compat_caching(fsp) && (leases_resume(share, fsp, file) < 0 || file_refresh(share, file) < 0 ||
                                file->known.change != share->create.change))
        leases_break(fsp->conn->sconn, &file->known.handle, LERNAS_LEASE_NONE);
}
