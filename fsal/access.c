#include "access.h"

#include "caller.h"
#include "compat.h"
#include "object.h"

#define RIGHTS_MASK 0x00ffffffU
/* POSIX refuses these with EPERM, not EACCES. */
#define OWNERS_RIGHTS (LERNAS_WRITE_ATTRIBUTES | LERNAS_WRITE_ACL | LERNAS_WRITE_OWNER)
#define CHANGING_RIGHTS (OWNERS_RIGHTS | LERNAS_WRITE_DATA | LERNAS_APPEND_DATA | LERNAS_DELETE_CHILD)

/* Ganesha asks in NFSv4's rights, which are the core's, or else in mode bits. */
static uint32_t rights_in(uint32_t wanted)
{
    if (wanted & FSAL_ACE4_MASK_FLAG)
        return wanted & RIGHTS_MASK;
    return (wanted & FSAL_R_OK ? LERNAS_READ_DATA : 0) | (wanted & FSAL_W_OK ? LERNAS_WRITE_DATA : 0) |
           (wanted & FSAL_X_OK ? LERNAS_EXECUTE : 0);
}

static uint32_t allowed_by(const struct fsal_obj_handle *object, uint32_t rights)
{
    /* A client wants the right to delete before it tries any change to a directory. Whether a name may go
     * also depends on the file, and is judged when the request comes. */
    if (object->type == DIRECTORY && (rights & LERNAS_WRITE_DATA))
        return rights | LERNAS_DELETE_CHILD;
    return rights;
}

static uint32_t rights_at_gate(struct fsal_obj_handle *object)
{
    struct lernas_admission admission;

    if (lernas_admission(session, caller(), handle_of(object), &admission))
        return 0;
    return object->type == DIRECTORY ? admission.directory_rights : admission.file_rights;
}

fsal_status_t access_test(struct fsal_obj_handle *object, fsal_accessflags_t wanted,
                          fsal_accessflags_t *allowed, fsal_accessflags_t *denied, bool owner_override)
{
    uint32_t rights;
    int error = lernas_rights(session, caller(), handle_of(object), &rights);
    if (error)
        return status_of(error);

    uint32_t missing = rights_in(wanted) & ~allowed_by(object, rights);
    uint32_t changes = rights_in(wanted) & CHANGING_RIGHTS;
    if ((missing && owner_override) || changes) {
        struct lernas_attributes file;
        error = lernas_getattr(session, handle_of(object), &file);
        if (error)
            return status_of(error);
        if (owner_override && file.uid == op_ctx->creds.caller_uid)
            missing &= ~rights_at_gate(object);
        /* The ACCESS operation, which passes `allowed`, cannot return an error for a right. */
        if (file.read_only && changes && !allowed)
            return status_of(-EROFS);
        if (file.read_only)
            missing |= changes;
    }
    if (allowed)
        *allowed = rights_in(wanted) & ~missing;
    if (denied)
        *denied = missing;
    if (missing && !allowed)
        lernas_note_refusal(session, handle_of(object), NULL);
    if (missing & OWNERS_RIGHTS)
        return status_of(-EPERM);
    return status_of(missing ? -EACCES : 0);
}

int access_check_export(void)
{
    return compat_export_is_writable() ? 0 : -EROFS;
}
