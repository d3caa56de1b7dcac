#include "head/clients/leases.h"

#include <sys/stat.h>

#include "head/cache/file.h"
#include "head/clients/client.h"
#include "head/clients/events.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"

/* Samba gives its client 30 s to answer a break, and Windows 35 s. */
#define BREAK_PATIENCE (40 * SECOND)
#define BREAK_CHECK (100 * MILLISECOND)
/* After a break, the client that waited for it has this long to get in before a lease is granted again. */
#define CONTENTION_MEMORY SECOND

void lease_init(struct lease *lease, struct client *client, struct file *file)
{
    *lease = (struct lease){.client = client, .file = file};
}

wire_lease lease_granted(const struct lease *lease)
{
    return MIN(lease->level, lease->asked);
}

wire_need lease_need(wire_lease level)
{
    wire_range all = range_to_wire(RANGE_ALL);

    return level == LEASE_WRITE ? (wire_need){TOKEN_MODIFY, DATA_WRITE, all, all}
                                : (wire_need){0, DATA_READ, all, all};
}

static void set_level(struct lease *lease, wire_lease level)
{
    struct file *file = lease->file;
    wire_need need = lease_need(level);

    assert(level <= lease->level || file_has(file, &need)); /* LEASE1 */
    if (lease->level == LEASE_NONE && level != LEASE_NONE)
        list_append(&file->leases, &lease->link);
    if (lease->level != LEASE_NONE && level == LEASE_NONE)
        list_remove(&file->leases, &lease->link);
    if (lease->level == LEASE_WRITE)
        file->write_leases--;
    if (level == LEASE_WRITE)
        file->write_leases++;
    if (level > lease->level || level < lease->asked)
        lease->asked = level;
    lease->level = level;
    file_publish(file);
    condition_wake(&file->quieter);
}

void lease_lower(struct lease *lease, wire_lease level)
{
    if (level < lease->level)
        set_level(lease, level);
}

static bool contended(const struct lease *lease)
{
    return clock_now() < lease->file->contended_until || lease->asked < lease->level;
}

wire_lease lease_attainable(const struct lease *lease, wire_lease wanted)
{
    const wire_attributes *attributes = &lease->file->served;

    if (attributes->flags & (FILE_READ_ONLY | FILE_DELEGATED))
        wanted = MIN(wanted, LEASE_READ);
    if (wanted <= lease->level || contended(lease) || !S_ISREG(attributes->mode) ||
        attributes->flags & FILE_OFFLINE)
        return LEASE_NONE;
    return wanted;
}

void lease_raise(struct lease *lease, wire_lease level)
{
    /* A recall that has come meanwhile did not see this lease. */
    if (!contended(lease) && !lease->file->recalls)
        set_level(lease, level);
}

/* Asks whoever has more than is allowed to give it up. Returns whether all have. */
static bool ask_for(struct file *file, wire_lease allowed, bool patient)
{
    bool done = true;

    list_for_each (struct lease, lease, &file->leases, link) {
        if (lease->level <= allowed)
            continue;
        if (allowed < lease->asked) {
            lease->asked = allowed;
            lease->asked_at = clock_now();
            event_post(lease->client,
                       (wire_event){.kind = EVENT_LEASE, .file = file->served.handle, .number = allowed});
        }
        if (patient)
            file->contended_until = clock_now() + CONTENTION_MEMORY;
        if (patient && clock_now() < lease->asked_at + BREAK_PATIENCE)
            done = false;
        else
            set_level(lease, allowed);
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
    wire_need need = allowed == LEASE_NONE ? lease_need(LEASE_WRITE) : (wire_need){.bits = TOKEN_STAT};
    struct file *file;
    int error = file_acquire(mount, handle, &need, &file);

    if (error)
        return error;
    file_release(file);
    leases_yield(mount, handle, allowed);
    return 0;
}
