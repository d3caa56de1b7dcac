#include "opens.h"

#include "access.h"
#include "attributes.h"
#include "caller.h"
#include "compat.h"
#include "data.h"
#include "delegations.h"
#include "holders.h"
#include "names.h"
#include "object.h"
#include "operations.h"
#include "reclaim.h"

/* Rounds of a create that finds the name taken, and then finds it gone. */
#define CREATE_ATTEMPTS 8

struct open_file {
    struct state_t base;
    struct lernas_handle handle;
    fsal_openflags_t flags; /* FSAL_O_CLOSED while the core knows nothing of it */
};

static struct open_file *open_file_of(struct state_t *state)
{
    return container_of(state, struct open_file, base);
}

static uint32_t access_in(fsal_openflags_t flags)
{
    return (flags & FSAL_O_READ ? LERNAS_OPEN_READ : 0) | (flags & FSAL_O_WRITE ? LERNAS_OPEN_WRITE : 0);
}

static uint32_t denial_in(fsal_openflags_t flags)
{
    return (flags & FSAL_O_DENY_READ ? LERNAS_OPEN_READ : 0) |
           (flags & (FSAL_O_DENY_WRITE | FSAL_O_DENY_WRITE_MAND) ? LERNAS_OPEN_WRITE : 0);
}

static int set_share_mode(struct open_file *file, fsal_openflags_t flags)
{
    uint32_t denial = denial_in(flags);
    const state_owner_t *owner = compat_owner_of(&file->base);
    bool reclaiming = (flags & FSAL_O_RECLAIM) && reclaim_enter(owner);
    /* Too late to reclaim. An open that denies nothing has lost nothing, and is taken as a new one. */
    if ((flags & FSAL_O_RECLAIM) && !reclaiming && denial)
        return -EBUSY;

    /* An NLM client's reads and writes cannot be told from other clients', so an NLM share is not
     * mandatory: it would stop its own holder. */
    uint32_t how = (reclaiming ? LERNAS_LOCK_RECLAIM : 0) |
                   (compat_is_nfs4_open(&file->base) ? LERNAS_LOCK_MANDATORY : 0);
    int error = denial ? holders_add(owner, file) : 0;
    if (!error)
        error = lernas_share_mode(session, &file->handle, (uintptr_t)file, flags ? caller_label(owner) : NULL,
                                  access_in(flags), denial, how);
    bool was_recorded = denial || denial_in(file->flags);
    bool denies_now = denial_in(error ? file->flags : flags);
    if (was_recorded && !denies_now)
        holders_release(file);
    if (reclaiming)
        reclaim_leave();
    return error == -ENOLCK ? -EBUSY : error;
}

/* Opens the file, or changes what it is open for. */
static int set_flags(struct open_file *file, const struct lernas_handle *handle, fsal_openflags_t flags)
{
    bool first = file->flags == FSAL_O_CLOSED;
    file->handle = *handle;
    int error = first ? lernas_open(session, NULL, handle, 0) : 0;
    if (error)
        return error;
    error = set_share_mode(file, flags);
    if (!error)
        file->flags = FSAL_O_NFS_FLAGS(flags);
    else if (first)
        lernas_close(session, handle);
    return error;
}

static int close_file(struct open_file *file)
{
    if (file->flags == FSAL_O_CLOSED || reclaim_handing_over())
        return 0;
    int unshared = set_share_mode(file, FSAL_O_CLOSED);
    file->flags = FSAL_O_CLOSED;
    int closed = lernas_close(session, &file->handle);
    return unshared ? unshared : closed;
}

/* Ganesha may check the caller's rights only after an open, so the core checks them here. */
static int empty_file(const struct lernas_handle *handle, const struct state_t *state)
{
    const struct lernas_attributes empty = {.size = 0};
    int error = data_check_conflicts(handle, state, LERNAS_OPEN_WRITE, 0, 0);
    return error ? error : lernas_setattr(session, caller(), handle, LERNAS_SET_SIZE, &empty, NULL);
}

/* The core stores 0 for a file that was not created exclusively. */
static uint64_t stored_form(const fsal_verifier_t verifier)
{
    uint64_t value;
    memcpy(&value, verifier, sizeof value);
    return value ? value : UINT64_MAX;
}

/* Whether this is a retransmission of the exclusive create that made the file. It is not if the file has
 * been modified since, as the client then had our answer. Some clients use one verifier for many creates. */
static bool is_repeated_create(const struct lernas_attributes *file, const fsal_verifier_t verifier)
{
    return file->verifier == stored_form(verifier) && gsh_time_cmp(&file->modified, &file->born) == 0;
}

static bool check_verifier(struct fsal_obj_handle *object, fsal_verifier_t verifier)
{
    struct lernas_attributes file;
    return FSAL_IS_SUCCESS(status_of(lernas_getattr(session, handle_of(object), &file))) &&
           is_repeated_create(&file, verifier);
}

static int find_or_create(struct fsal_obj_handle *directory, const char *name, enum fsal_create_mode mode,
                          const struct fsal_attrlist *initial, const fsal_verifier_t verifier,
                          struct lernas_attributes *file, bool *created)
{
    if (mode == FSAL_NO_CREATE)
        return lernas_lookup(session, NULL, handle_of(directory), name, file);

    struct lernas_creation creation = {.mode = S_IFREG};
    if (mode >= FSAL_EXCLUSIVE)
        creation.verifier = stored_form(verifier);
    /* Before NFSv4.1, the verifier takes the place of the attributes. */
    if (mode == FSAL_EXCLUSIVE)
        creation.mode |= LERNAS_MODE_FOLLOWS;
    for (int attempt = 0; attempt < CREATE_ATTEMPTS; attempt++) {
        int refusal = names_create(directory, name, creation, mode >= FSAL_GUARDED, initial, file);
        *created = refusal == 0;
        if (*created)
            return 0;
        /* A file that is there can be opened by one who could not have made it. */
        int error = lernas_lookup(session, NULL, handle_of(directory), name, file);
        if (error != -ENOENT)
            return !error && mode == FSAL_GUARDED ? -EEXIST : error;
        if (refusal != -EEXIST)
            return refusal;
    }
    return -EAGAIN;
}

static fsal_status_t open_found(struct lernas_attributes *file, struct state_t *state, fsal_openflags_t flags)
{
    if (!S_ISREG(file->mode))
        return fsalstat(S_ISDIR(file->mode) ? ERR_FSAL_ISDIR : ERR_FSAL_SYMLINK, 0);

    const struct lernas_handle handle = file->handle;
    int error = state ? set_flags(open_file_of(state), &handle, flags) : 0;
    if (!error && (flags & FSAL_O_TRUNC)) {
        error = empty_file(&handle, state);
        if (!error)
            error = lernas_getattr(session, &handle, file);
        if (error && state)
            close_file(open_file_of(state));
    }
    return status_of_sharing(error);
}

static fsal_status_t open_file(struct fsal_obj_handle *start, struct state_t *state, fsal_openflags_t flags,
                               enum fsal_create_mode mode, const char *name, struct fsal_attrlist *initial,
                               fsal_verifier_t verifier, struct fsal_obj_handle **object,
                               struct fsal_attrlist *attributes, bool *check_rights AND_CHANGE_OF(parent))
{
    if (!state)
        compat_reset_descriptor_count();

    struct lernas_attributes file;
    bool created = false;
    int error = name ? find_or_create(start, name, mode, initial, verifier, &file, &created)
                     : lernas_getattr(session, handle_of(start), &file);
    if (error)
        return status_of(error);
    if (!created && mode >= FSAL_EXCLUSIVE && !is_repeated_create(&file, verifier))
        return status_of(-EEXIST);
    if (created)
        flags &= (fsal_openflags_t)~FSAL_O_TRUNC;
    *check_rights = !created;

    fsal_status_t status = open_found(&file, state, flags);
    if (FSAL_IS_ERROR(status))
        return status;
    if (name)
        return attributes_report_with_object(&file, object, attributes);
    return status_of(attributes ? attributes_report(&file, attributes) : 0);
}

/* Ganesha does not check the rights for what a second open adds to a first. */
static fsal_status_t check_added_access(struct fsal_obj_handle *object, uint32_t added, bool reclaiming)
{
    fsal_status_t status = status_of(0);
    if (added & LERNAS_OPEN_READ) {
        status = access_test(object, FSAL_READ_ACCESS, NULL, NULL, reclaiming);
        /* To run a program, a client reads it. */
        if (status.major == ERR_FSAL_ACCESS)
            status = access_test(object, FSAL_EXECUTE_ACCESS, NULL, NULL, false);
    }
    if (FSAL_IS_SUCCESS(status) && (added & LERNAS_OPEN_WRITE))
        status = access_test(object, FSAL_WRITE_ACCESS, NULL, NULL, reclaiming);
    return status;
}

/* In the core an open never conflicts with itself, but in NFSv4 a denial binds its own owner too (RFC
 * 7530, section 9.9). For a second open `flags` is the union of both. A downgrade, which lacks some of the
 * old flags, is not checked. */
static bool meets_own_denial(const struct open_file *file, fsal_openflags_t flags)
{
    if (!compat_is_nfs4_open(&file->base) || (flags & FSAL_O_RECLAIM) || (file->flags & ~flags))
        return false;
    return (access_in(flags) & denial_in(file->flags)) || (denial_in(flags) & access_in(file->flags));
}

static fsal_status_t reopen_file(struct fsal_obj_handle *object, struct state_t *state,
                                 fsal_openflags_t flags)
{
    struct open_file *file = open_file_of(state);
    fsal_openflags_t before = file->flags;
    if (compat_is_nfs4_open(state) && compat_reopening_adds())
        flags |= before;
    fsal_status_t status =
        check_added_access(object, access_in(flags) & ~access_in(before), flags & FSAL_O_RECLAIM);
    if (FSAL_IS_ERROR(status))
        return status;

    if (meets_own_denial(file, flags))
        return status_of_sharing(-EBUSY);

    int error = FSAL_O_NFS_FLAGS(flags) == before ? 0 : set_flags(file, handle_of(object), flags);
    if (!error && (flags & FSAL_O_TRUNC)) {
        error = empty_file(handle_of(object), state);
        if (error)
            set_flags(file, handle_of(object), before);
    }
    return status_of_sharing(error);
}

static fsal_openflags_t get_flags(struct fsal_obj_handle *object, struct state_t *state)
{
    return open_file_of(state)->flags;
}

static fsal_status_t close_state(struct fsal_obj_handle *object, struct state_t *state)
{
    delegations_end(state);
    return status_of(close_file(open_file_of(state)));
}

static fsal_status_t close_stateless(struct fsal_obj_handle *object)
{
    return fsalstat(ERR_FSAL_NOT_OPENED, 0);
}

struct state_t *opens_new_state(void)
{
    struct open_file *file = memory_new(sizeof *file);
    return &file->base;
}

/* An open that fails after its file was opened is freed without a close. */
void opens_free_state(struct state_t *state)
{
    struct open_file *file = open_file_of(state);
    delegations_end(state);
    close_file(file);
    free(file);
}

void opens_add_operations(struct fsal_obj_ops *operations)
{
    operations->open2 = open_file;
    operations->reopen2 = reopen_file;
    operations->check_verifier = check_verifier;
    operations->status2 = get_flags;
    operations->close2 = close_state;
    operations->close = close_stateless;
}
