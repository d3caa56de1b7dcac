#include "clients.h"

#include "caller.h"
#include "compat.h"

#include <stdatomic.h>

#include "base/table.h"
#include "client_notes.h"
#include "disabled_users.h"

#define RECENT_NOTES 4096
#define RECENT_USERS 256

static const char *own_address;

/* Hashes of a note and the second in which it was left. The manager may have removed an older one. */
static _Atomic uint64_t recent[RECENT_NOTES];

void clients_start(const char *address)
{
    own_address = address;
}

bool clients_user_is_disabled(void)
{
    /* A uid, and the clock's tick in which it was not disabled. This spares most requests a system call. */
    static _Atomic uint64_t enabled[RECENT_USERS];

    uid_t uid = op_ctx->creds.caller_uid;
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &clock);

    uint64_t mark = (uint64_t)uid << 32 | (uint32_t)(clock.tv_sec * 1000 + clock.tv_nsec / 1000000);
    if (enabled[uid % RECENT_USERS] == mark)
        return false;
    if (user_is_disabled(uid))
        return true;
    enabled[uid % RECENT_USERS] = mark;
    return false;
}

void clients_note_request(const char *share)
{
    uintptr_t client_key;
    uint16_t export_id;
    if (!compat_request_origin(&client_key, &export_id))
        return;
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &clock);

    uint64_t number = (uint64_t)export_id << 32 | op_ctx->creds.caller_uid;
    uint64_t hash = hash_pair(client_key, number);
    uint64_t mark = hash_pair(hash, (uint64_t)clock.tv_sec);
    if (recent[hash % RECENT_NOTES] == mark)
        return;
    recent[hash % RECENT_NOTES] = mark;

    char user[sizeof "uid 4294967295"];
    char path[PATH_MAX];
    snprintf(user, sizeof user, "uid %u", op_ctx->creds.caller_uid);
    client_note_leave(&(struct client_note){own_address, "nfs", caller_address(), 0, number, share, user},
                      path);
}
