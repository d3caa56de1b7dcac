#include "head/clients/client.h"

#include <errno.h>
#include <sys/stat.h>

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

static void set_level(struct opening *opening, wire_lease level)
{
    struct file *file = opening->file;

    if (!opening->lease != !level)
        (level ? list_append : list_remove)(&file->leases, &opening->leased);
    file->write_leases += level == LEASE_WRITE;
    file->write_leases -= opening->lease == LEASE_WRITE;
    if (level > opening->lease || level < opening->asked)
        opening->asked = level;
    opening->lease = level;
    file_publish(file);
    condition_wake(&file->quieter);
}

void lease_lower(struct opening *opening, wire_lease level)
{
    if (level < opening->lease)
        set_level(opening, level);
}

static bool contended(const struct opening *opening)
{
    return clock_now() < opening->file->contended_until || opening->asked < opening->lease;
}

int lease_set(struct client *client, struct mount *mount, const wire_handle *handle, wire_lease wanted,
              uint64_t *granted)
{
    struct opening *opening = opening_find(client, mount, handle);
    struct file *file;

    if (!opening || !client->serves_smb || wanted > LEASE_WRITE)
        return opening ? -EINVAL : -EBADF;
    lease_lower(opening, wanted);
    *granted = MIN(opening->lease, opening->asked);
    if (opening->file->served.flags & FILE_READ_ONLY)
        wanted = MIN(wanted, LEASE_READ);
    if (wanted <= opening->lease || contended(opening) || !S_ISREG(opening->file->served.mode) ||
        opening->file->served.flags & FILE_OFFLINE)
        return 0;
    wire_need need = need_for(wanted);
    int error = file_acquire(mount, handle, &need, &file);
    if (error)
        return error;
    opening = opening_find(client, mount, handle);
    /* A recall that has come meanwhile did not see this lease. */
    if (opening && !contended(opening) && !file->recalls)
        set_level(opening, wanted);
    *granted = opening ? MIN(opening->lease, opening->asked) : LEASE_NONE;
    file_release(file);
    return 0;
}

/* Asks whoever has more than is allowed to give it up. Returns whether all have. */
static bool ask_for(struct file *file, wire_lease allowed, bool patient)
{
    bool done = true;

    list_for_each (struct opening, opening, &file->leases, leased) {
        if (opening->lease <= allowed)
            continue;
        if (allowed < opening->asked) {
            opening->asked = allowed;
            opening->asked_at = clock_now();
            event_post(opening->client,
                       (wire_event){.kind = EVENT_LEASE, .file = file->served.handle, .number = allowed});
        }
        if (patient)
            file->contended_until = clock_now() + CONTENTION_MEMORY;
        if (patient && clock_now() < opening->asked_at + BREAK_PATIENCE)
            done = false;
        else
            set_level(opening, allowed);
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
