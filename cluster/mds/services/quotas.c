#include "mds/services/quotas.h"

#include <errno.h>

#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/usage.h"

/* A head reserves such a part of what is left, so that reservations shrink as a limit comes near. */
enum { RESERVATION_FRACTION = 16, RESERVATION_BLOCKS_MAX = 16384 };

struct held_quota {
    struct table_entry entry; /* by share, and uid and gid */
    wire_quota_reservation reservation;
};

/* What is left under the limits that are in force, and under all. */
struct room {
    uint64_t blocks;
    uint64_t files;
    uint64_t easy_blocks;
};

static void accounts_of(uint32_t uid, uint32_t gid, uint64_t accounts[ACCOUNTS_OF_A_FILE])
{
    usage_accounts(&(struct inode_record){.uid = uid, .gid = gid}, accounts);
}

static struct held_quota *find_held(const struct session *session, const wire_quota_reservation *reservation)
{
    return TABLE_FIND(&session->quota_reservations, struct held_quota, reservation->share,
                      (uint64_t)reservation->uid << 32 | reservation->gid);
}

void quotas_reserve(struct session *session, const wire_quota_reservation *reservation)
{
    struct held_quota *held = find_held(session, reservation);

    if (held) {
        held->reservation.blocks += reservation->blocks;
    } else if (reservation->blocks) {
        held = memory_copy(&(struct held_quota){.reservation = *reservation}, sizeof *held);
        table_add(&session->quota_reservations, &held->entry, reservation->share,
                  (uint64_t)reservation->uid << 32 | reservation->gid);
    }
}

void quotas_spent(struct session *session, const wire_quota_reservation *reservation)
{
    struct held_quota *held = find_held(session, reservation);

    if (!held || (held->reservation.blocks -= MIN(held->reservation.blocks, reservation->blocks)))
        return;
    table_remove(&session->quota_reservations, &held->entry);
    free(held);
}

void quotas_forget(struct session *session)
{
    table_for_each (struct held_quota, held, &session->quota_reservations)
        free(held);
    table_fini(&session->quota_reservations);
    session->quota_reservations = (struct table){0};
}

uint64_t quotas_reserved(struct mds *mds, uint64_t share, uint64_t account)
{
    uint64_t accounts[ACCOUNTS_OF_A_FILE];
    uint64_t blocks = 0;

    sessions_for_each (session, mds) {
        table_for_each (struct held_quota, held, &session->quota_reservations) {
            accounts_of(held->reservation.uid, held->reservation.gid, accounts);
            if (held->reservation.share == share && accounts[account >> 32] == account)
                blocks += held->reservation.blocks;
        }
    }
    return blocks;
}

bool quotas_outstanding(struct mds *mds, uint64_t share)
{
    return quotas_reserved(mds, share, account_of(ACCOUNT_SHARE, 0));
}

int quota_standing(struct mds *mds, uint64_t share, uint64_t account, struct standing *standing)
{
    *standing = (struct standing){0};
    int error = store_read(mds->store, TREE_CATALOG, quota_key(share, account), &standing->quota,
                           sizeof standing->quota);

    standing->limited = !error;
    return error && error != -ENOENT ? error
                                     : usage_read(mds, (struct tree_id){share}, account, &standing->usage);
}

static void time_grace(struct quota_limit *limit, uint64_t used, uint64_t now)
{
    if (!limit->soft || used <= limit->soft)
        limit->over_since = 0;
    else if (!limit->over_since)
        limit->over_since = now;
}

static int review(struct request *request, uint64_t share, uint64_t account, struct standing *standing)
{
    int error = quota_standing(request->mds, share, account, standing);
    struct quota_record before = standing->quota;

    if (error || !standing->limited)
        return error;
    time_grace(&standing->quota.bytes, standing->usage.blocks * BLOCK_BYTES, request->now);
    time_grace(&standing->quota.files, standing->usage.files, request->now);
    if (memcmp(&before, &standing->quota, sizeof before) == 0)
        return 0;
    return store_put(request->store, TREE_CATALOG, quota_key(share, account), &standing->quota,
                     sizeof before);
}

static uint64_t left_under(uint64_t limit, uint64_t used)
{
    return limit ? limit - MIN(limit, used) : UINT64_MAX;
}

static uint64_t left_in_force(const struct quota_limit *limit, uint64_t used, uint64_t grace_seconds,
                              uint64_t now)
{
    bool expired = limit->over_since && (now - MIN(now, limit->over_since)) / SECOND >= grace_seconds;

    return expired ? 0 : left_under(limit->hard, used);
}

/* `mask` has a bit for each kind of account that counts. */
static int measure_room(struct request *request, const wire_quota_reservation *owner, unsigned mask,
                        struct room *room)
{
    uint64_t accounts[ACCOUNTS_OF_A_FILE];
    struct standing standing;

    *room = (struct room){UINT64_MAX, UINT64_MAX, UINT64_MAX};
    accounts_of(owner->uid, owner->gid, accounts);
    for (unsigned i = 0; i < ACCOUNTS_OF_A_FILE; i++) {
        int error = review(request, owner->share, accounts[i], &standing);
        const struct quota_record *quota = &standing.quota;

        if (error)
            return error;
        if (!standing.limited || !(mask >> i & 1))
            continue;
        uint64_t bytes =
            (standing.usage.blocks + quotas_reserved(request->mds, owner->share, accounts[i])) * BLOCK_BYTES;

        room->blocks =
            MIN(room->blocks,
                left_in_force(&quota->bytes, bytes, quota->grace_seconds, request->now) / BLOCK_BYTES);
        room->files = MIN(room->files, left_in_force(&quota->files, standing.usage.files,
                                                     quota->grace_seconds, request->now));
        room->easy_blocks =
            MIN(room->easy_blocks, MIN(room->blocks, left_under(quota->bytes.soft, bytes) / BLOCK_BYTES));
    }
    request->short_share = owner->share;
    return 0;
}

static int admit(struct request *request, const wire_attributes *file, unsigned mask, uint64_t blocks,
                 uint64_t files)
{
    struct room room;

    if (!(file->flags & FILE_LIMITED))
        return 0;
    int error = measure_room(request, &(wire_quota_reservation){file->handle.share, file->uid, file->gid, 0},
                             mask, &room);

    if (error)
        return error;
    return blocks > room.blocks || files > room.files ? -EDQUOT : 0;
}

int quota_admit(struct request *request, const wire_attributes *file, uint64_t blocks, uint64_t files)
{
    return admit(request, file, ~0U, blocks, files);
}

int quota_admit_move(struct request *request, const wire_attributes *before, const wire_attributes *after)
{
    unsigned mask = (before->uid != after->uid ? 1U << ACCOUNT_USER : 0) |
                    (before->gid != after->gid ? 1U << ACCOUNT_GROUP : 0);

    return admit(request, after, mask, MAX(after->blocks, after->archived_blocks), 1);
}

int quota_review(struct request *request, const wire_attributes *file)
{
    return admit(request, file, 0, 0, 0);
}

int handle_grant_quota(struct request *request)
{
    wire_quota_reservation reservation = request->call->arguments.as.quota;
    struct room room;
    int error = measure_room(request, &reservation, ~0U, &room);

    if (error || (error = store_insist(request->store)) || reservation.blocks > room.blocks)
        return error ? error : -EDQUOT;
    request->reply.number = reservation.blocks =
        MAX(reservation.blocks, MIN(room.easy_blocks / RESERVATION_FRACTION, RESERVATION_BLOCKS_MAX));
    if (!request_cancelled(request))
        quotas_reserve(request->session, &reservation);
    return 0;
}

static uint64_t shown_limit(const struct quota_limit *limit)
{
    if (limit->hard)
        return limit->hard;
    return limit->soft ? limit->soft : UINT64_MAX;
}

int quota_limit_usage(struct request *request, uint64_t share, wire_usage *usage)
{
    uint64_t accounts[ACCOUNTS_OF_A_FILE];
    struct standing standing;
    int error = 0;

    accounts_of(request->call->who.uid, request->call->who.gid, accounts);
    for (unsigned i = 0;
         i < ACCOUNTS_OF_A_FILE && (error = quota_standing(request->mds, share, accounts[i], &standing)) == 0;
         i++) {
        uint64_t blocks = shown_limit(&standing.quota.bytes) / BLOCK_BYTES;
        uint64_t files = left_under(shown_limit(&standing.quota.files), standing.usage.files);

        usage->blocks_total = MIN(usage->blocks_total, blocks);
        usage->blocks_free = MIN(usage->blocks_free, blocks - MIN(blocks, standing.usage.blocks));
        if (files < usage->files_free) {
            usage->files_used = standing.usage.files;
            usage->files_free = files;
        }
    }
    return error;
}
