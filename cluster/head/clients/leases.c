#include "head/clients/leases.h"

#include <errno.h>
#include <sys/stat.h>

#include "head/cache/file.h"
#include "head/clients/client.h"
#include "head/clients/events.h"
#include "head/clients/open_files.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"

/* Samba gives its client 30 s to answer a break, and Windows 35 s. */
#define BREAK_PATIENCE (40 * SECOND)
#define BREAK_CHECK (100 * MILLISECOND)
/* After a break, the client that waited for it has this long to get in before a lease is granted again. */
#define CONTENTION_MEMORY SECOND

static wire_need need_for(wire_lease lease)
{
    wire_range all = range_to_wire(RANGE_ALL);

    return lease == LEASE_WRITE ? (wire_need){TOKEN_MODIFY, DATA_WRITE, all, all}
                                : (wire_need){0, DATA_READ, all, all};
}

static void set_level(struct open_file *open_file, wire_lease level)
{
    struct file *file = open_file->file;
    wire_need need = need_for(level);

    assert(level <= open_file->lease || file_has(file, &need)); /* LEASE1 */
    if (open_file->lease == LEASE_NONE && level != LEASE_NONE)
        list_append(&file->leases, &open_file->leased);
    if (open_file->lease != LEASE_NONE && level == LEASE_NONE)
        list_remove(&file->leases, &open_file->leased);
    if (open_file->lease == LEASE_WRITE)
        file->write_leases--;
    if (level == LEASE_WRITE)
        file->write_leases++;
    if (level > open_file->lease || level < open_file->asked)
        open_file->asked = level;
    open_file->lease = level;
    file_publish(file);
    condition_wake(&file->quieter);
}

void lease_lower(struct open_file *open_file, wire_lease level)
{
    if (level < open_file->lease)
        set_level(open_file, level);
}

static bool contended(const struct open_file *open_file)
{
    return clock_now() < open_file->file->contended_until || open_file->asked < open_file->lease;
}

int lease_set(struct client *client, struct mount *mount, const wire_handle *handle, wire_lease wanted,
              uint64_t *granted)
{
    struct open_file *open_file = open_file_find(client, mount, handle);
    struct file *file;

    if (!open_file)
        return -EBADF;
    if (!client->serves_smb || wanted > LEASE_WRITE)
        return -EINVAL;
    lease_lower(open_file, wanted);
    *granted = MIN(open_file->lease, open_file->asked);
    if (open_file->file->served.flags & FILE_READ_ONLY)
        wanted = MIN(wanted, LEASE_READ);
    if (wanted <= open_file->lease || contended(open_file) || !S_ISREG(open_file->file->served.mode) ||
        open_file->file->served.flags & FILE_OFFLINE)
        return 0;
    wire_need need = need_for(wanted);
    int error = file_acquire(mount, handle, &need, &file);
    if (error)
        return error;
    open_file = open_file_find(client, mount, handle);
    /* A recall that has come meanwhile did not see this lease. */
    if (open_file && !contended(open_file) && !file->recalls)
        set_level(open_file, wanted);
    *granted = open_file ? MIN(open_file->lease, open_file->asked) : LEASE_NONE;
    file_release(file);
    return 0;
}

/* Asks whoever has more than is allowed to give it up. Returns whether all have. */
static bool ask_for(struct file *file, wire_lease allowed, bool patient)
{
    bool done = true;

    list_for_each (struct open_file, open_file, &file->leases, leased) {
        if (open_file->lease <= allowed)
            continue;
        if (allowed < open_file->asked) {
            open_file->asked = allowed;
            open_file->asked_at = clock_now();
            event_post(open_file->client,
                       (wire_event){.kind = EVENT_LEASE, .file = file->served.handle, .number = allowed});
        }
        if (patient)
            file->contended_until = clock_now() + CONTENTION_MEMORY;
        if (patient && clock_now() < open_file->asked_at + BREAK_PATIENCE)
            done = false;
        else
            set_level(open_file, allowed);
    }
    return done;
}

bool leases_allow_recall(struct file *file, const wire_recall *recall)
{
    wire_lease allowed = LEASE_WRITE;

    if (recall->mode == DATA_READ || recall->bits & TOKEN_MODIFY)
        allowed = LEASE_READ;
    if (recall->mode == DATA_WRITE || recall->warnings & (WARNING_DOOMED | WARNING_VOID) ||
        (recall->foreign && recall->warnings & WARNING_UNNAMED))
        allowed = LEASE_NONE;
    return ask_for(file, allowed, recall->foreign);
}

void leases_yield(struct mount *mount, const wire_handle *handle, wire_lease allowed)
{
    struct file *file = file_by_number(mount, handle);

    if (!file || !file->leases.count)
        return;
    file_reference(file);
    while (!ask_for(file, allowed, true))
        condition_wait_until(&file->quieter, clock_now() + BREAK_CHECK);
    file_unreference(file);
}

int leases_break_all(struct mount *mount, const wire_handle *handle, wire_lease allowed)
{
    wire_need need = allowed == LEASE_NONE ? need_for(LEASE_WRITE) : (wire_need){.bits = TOKEN_STAT};
    struct file *file;
    int error = file_acquire(mount, handle, &need, &file);

    if (error)
        return error;
    file_release(file);
    leases_yield(mount, handle, allowed);
    return 0;
}
