#include "leases.h"

#include "compat.h"
#include "stat.h"

struct breaking {
    struct breaking *prev, *next;
    struct lernas_handle file;
    enum lernas_lease to;
};

static struct breaking *breaks;

static enum lernas_lease level_of(uint32_t caching)
{
    if (caching & SMB2_LEASE_WRITE)
        return LERNAS_LEASE_WRITE;
    return caching ? LERNAS_LEASE_READ : LERNAS_LEASE_NONE;
}

static uint32_t caching_of(enum lernas_lease level)
{
    return (level >= LERNAS_LEASE_READ ? SMB2_LEASE_READ | SMB2_LEASE_HANDLE : 0) |
           (level == LERNAS_LEASE_WRITE ? SMB2_LEASE_WRITE : 0);
}

/* The most that the client may cache under any of its handles. */
static enum lernas_lease level_in_samba(struct smbd_server_connection *server,
                                        const struct lernas_handle *file)
{
    uint32_t caching = 0;

    for (files_struct *fsp = compat_first_handle(server, stat_file_id(file)); fsp;
         fsp = compat_next_handle(fsp))
        caching |= compat_caching(fsp);
    return level_of(caching);
}

/* Under a lease a client keeps its locks to itself and reads without asking, so it gets none while another
 * owner has a lock. The lease is taken before the test for locks, since a lock that comes after it breaks
 * it. */
static enum lernas_lease ask_core(struct share *share, const struct open_file *file, enum lernas_lease wanted)
{
    struct lernas_lock everything = {.owner = file->owner, .kind = LERNAS_LOCK_EXCLUSIVE};
    int granted = as_posix(lernas_lease(share->session, &file->known.handle, wanted));

    if (granted <= 0 ||
        lernas_lock(share->session, &file->known.handle, &everything, LERNAS_LOCK_TEST, NULL) < 0)
        return LERNAS_LEASE_NONE;
    return (enum lernas_lease)granted;
}

void leases_confirm(struct share *share, files_struct *fsp, struct open_file *file, uint32_t held)
{
    uint32_t granted = compat_caching(fsp);
    uint32_t allowed = held;

    if (!(granted & ~held))
        return;
    /* An open for attributes can have a lease too. */
    if (!compat_locks_exist(fsp) && (file->open_in_core || file_open_in_core(share, file, 0) == 0))
        allowed |= caching_of(ask_core(share, file, level_in_samba(fsp->conn->sconn, &file->known.handle)));
    if (granted & ~allowed)
        compat_reduce_caching(fsp, allowed);
    /* The client will cache the size and times in Samba's answer, which were read before the lease. */
    if (file_refresh(share, file) == 0 &&
        timespec_compare(&file->known.changed, &fsp->fsp_name->st.st_ex_ctime) != 0)
        vfs_stat_fsp(fsp);
}

int leases_resume(struct share *share, files_struct *fsp, const struct open_file *file)
{
    enum lernas_lease wanted = level_of(compat_caching(fsp));

    return ask_core(share, file, wanted) >= wanted ? 0 : -EBUSY;
}

void leases_break(struct smbd_server_connection *server, const struct lernas_handle *file,
                  enum lernas_lease to)
{
    struct file_id id = stat_file_id(file);
    struct breaking *breaking = talloc(NULL, struct breaking);

    if (!breaking)
        exit_server_cleanly("a lease could not be broken");
    *breaking = (struct breaking){.file = *file, .to = to};
    DLIST_ADD(breaks, breaking);
    for (files_struct *fsp = compat_first_handle(server, id); fsp; fsp = compat_next_handle(fsp)) {
        if (level_of(compat_caching(fsp)) > to)
            compat_send_break(server, fsp, caching_of(to));
    }
}

void leases_finish_breaks(struct smbd_server_connection *server, struct lernas *session)
{
    for (struct breaking *breaking = breaks, *next; breaking; breaking = next) {
        enum lernas_lease level = level_in_samba(server, &breaking->file);

        next = breaking->next;
        if (level > breaking->to)
            continue;
        /* It fails if the client has answered by closing the file, which has ended the lease. */
        as_posix(lernas_lease(session, &breaking->file, level));
        DLIST_REMOVE(breaks, breaking);
        talloc_free(breaking);
    }
}
