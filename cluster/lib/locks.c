/* Open files, locks and share modes. */
#include "audit.h"
#include "permissions.h"
#include "session.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

static_assert(LERNAS_LOCK_TEST == LOCKING_TEST && LERNAS_LOCK_RECLAIM == LOCKING_RECLAIM &&
                  LERNAS_LOCK_MANDATORY == LOCKING_MANDATORY && (int)LERNAS_LOCK_SHARED == LOCK_SHARED &&
                  (int)LERNAS_LOCK_EXCLUSIVE == LOCK_EXCLUSIVE,
              "locks travel as they are");
static_assert(LERNAS_LOCK_PERSISTENT == LOCKING_PERSISTENT && LERNAS_LOCK_DETACH == LOCKING_DETACH &&
                  LERNAS_LOCK_CACHES == LOCKING_CACHES,
              "and so do those of persistent handles");

int lernas_open(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                uint32_t access)
{
    uint32_t needed = (access & LERNAS_OPEN_READ ? RIGHT_READ_DATA : 0U) |
                      (access & LERNAS_OPEN_WRITE ? RIGHT_WRITE_DATA : 0U);
    wire_attributes attributes;
    uint32_t rights;

    if (needed) {
        int error = attributes_with_rights(session, who, file, &attributes, &rights);

        if (error)
            return error;
        if (access & LERNAS_OPEN_WRITE && S_ISDIR(attributes.mode))
            return -EISDIR;
        if (access & LERNAS_OPEN_WRITE && attributes.flags & FILE_READ_ONLY)
            return -EROFS;
        if ((rights & needed) != needed)
            return audit_outcome(session, who, file, NULL, -EACCES);
    }
    return session_access(session, LOCAL_OPEN, (wire_access){.file = handle_to_wire(file)}, NULL);
}

int lernas_close(struct lernas *session, const struct lernas_handle *file)
{
    return session_access(session, LOCAL_CLOSE, (wire_access){.file = handle_to_wire(file)}, NULL);
}

/* Whether the shared cache shows that the file lacks `flag`. It spares a call for the lock test that the
 * NFS and SMB servers make before every read and write. */
static bool known_to_lack(struct lernas *session, const struct lernas_handle *file, uint32_t flag)
{
    wire_handle handle = handle_to_wire(file);
    wire_attributes attributes;

    return shm_getattr(&session->shm, session_now(), &handle, &attributes) && !(attributes.flags & flag);
}

static wire_lock labelled(wire_lock lock, const char *label)
{
    snprintf(lock.label, sizeof lock.label, "%s", label ? label : "");
    return lock;
}

int lernas_lock(struct lernas *session, const struct lernas_handle *file, const struct lernas_lock *lock,
                uint32_t flags, struct lernas_lock *conflict)
{
    bool endless = !lock->length || lock->length > RANGE_END - lock->offset;
    wire_lock wire = {
        .owner = lock->owner,
        .kind = (wire_lock_kind)lock->kind,
        .flags = flags,
        .range = {MIN(lock->offset, RANGE_END - 1), endless ? RANGE_END : lock->offset + lock->length}};
    wire_reply reply;

    if (lock->kind > LERNAS_LOCK_EXCLUSIVE)
        return -EINVAL;
    if (flags & LOCKING_TEST &&
        known_to_lack(session, file, flags & LOCKING_MANDATORY ? FILE_GUARDED : FILE_LOCKED))
        return 0;
    int error = server_call(session, NULL, file,
                            (wire_arguments){CALL_LOCK, .as.lock = labelled(wire, lock->label)}, &reply);

    if (reply.conflict && conflict) {
        wire_range range = reply.conflict->range;

        *conflict = (struct lernas_lock){reply.conflict->owner, range.start,
                                         range.end == RANGE_END ? 0 : range.end - range.start,
                                         (enum lernas_lock_kind)reply.conflict->kind, NULL};
    }
    WIRE_FREE(wire_reply, &reply);
    return error;
}

int lernas_share_mode(struct lernas *session, const struct lernas_handle *file, uint64_t owner,
                      const char *label, uint32_t access, uint32_t deny, uint32_t flags)
{
    wire_lock wire = {
        .owner = owner, .kind = LOCK_SHARE_MODE, .flags = flags, .access = access, .deny = deny};

    if (!share_mode_defined(access, deny))
        return -EINVAL;
    if (flags & LOCKING_TEST && flags & LOCKING_MANDATORY && !deny &&
        known_to_lack(session, file, FILE_GUARDED))
        return 0;
    return server_call(session, NULL, file, (wire_arguments){CALL_LOCK, .as.lock = labelled(wire, label)},
                       NULL);
}

int lernas_delegate(struct lernas *session, const struct lernas_handle *file, uint64_t owner,
                    const char *label)
{
    return lernas_share_mode(session, file, owner, label, LERNAS_OPEN_READ, 0, LOCKING_DELEGATION);
}

int lernas_serve_smb(struct lernas *session)
{
    int error = session_call(session, &(wire_local){.kind = LOCAL_SERVE_SMB}, NULL);

    session->shm.serves_smb = !error;
    return error;
}

int lernas_lease(struct lernas *session, const struct lernas_handle *file, enum lernas_lease wanted)
{
    uint64_t granted = 0;
    int error = session_access(session, LOCAL_LEASE,
                               (wire_access){.file = handle_to_wire(file), .flags = wanted}, &granted);

    return error ? error : (int)granted;
}

int lernas_open_smb(struct lernas *session, const struct lernas_handle *file, uint64_t owner,
                    const char *label, uint32_t access, uint32_t deny, enum lernas_lease wanted)
{
    wire_lock mode = {.owner = owner, .flags = LOCKING_MANDATORY, .access = access, .deny = deny};
    wire_smb_open open = {handle_to_wire(file), labelled(mode, label), (wire_lease)wanted};
    wire_reply reply;

    if (!share_mode_defined(access, deny))
        return -EINVAL;
    int error = session_call(session, &(wire_local){.kind = LOCAL_OPEN_SMB, .as.open = open}, &reply);
    int granted = (int)reply.number;

    WIRE_FREE(wire_reply, &reply);
    return error ? error : granted;
}

int lernas_close_smb(struct lernas *session, const struct lernas_handle *file, uint64_t owner)
{
    wire_smb_open open = {.file = handle_to_wire(file), .share_mode.owner = owner};

    return session_call(session, &(wire_local){.kind = LOCAL_CLOSE_SMB, .as.open = open}, NULL);
}

int lernas_serve_address(struct lernas *session, const char *address)
{
    wire_reply reply;
    int error = session_call(
        session, &(wire_local){.kind = LOCAL_SERVE_ADDRESS, .as.address = (char *)address}, &reply);
    int pins = (int)MIN(reply.number, INT32_MAX);

    WIRE_FREE(wire_reply, &reply);
    return error ? error : pins;
}

int lernas_end_reclaim(struct lernas *session)
{
    return session_call(session, &(wire_local){.kind = LOCAL_END_RECLAIM}, NULL);
}
