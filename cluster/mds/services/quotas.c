#include "mds/services/quotas.h"

#include <errno.h>

#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/usage.h"

/* A head reserves such a part of what is left, so that reservations shrink as a limit comes near. */
enum { RESERVATION_FRACTION = 16, RESERVATION_BLOCKS_MAX = 16384 };

struct held_quota {
    struct table_entry entry; /* by place, and uid and gid */
    wire_quota_reservation reservation;
};

/* What is left under the limits that are in force, and under all. */
struct room {
    unsigned kinds;  /* a bit for each kind of account that counts */
    bool for_blocks; /* else only files are measured */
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
    return TABLE_FIND(&session->quota_reservations, struct held_quota, reservation->place,
                      (uint64_t)reservation->uid << 32 | reservation->gid);
}

void quotas_reserve(struct session *session, const wire_quota_reservation *reservation)
{
    struct held_quota *held = find_held(session, reservation);

    if (held) {
        held->reservation.blocks += reservation->blocks;
    } else if (reservation->blocks) {
        held = memory_copy(&(struct held_quota){.reservation = *reservation}, sizeof *held);
        table_add(&session->quota_reservations, &held->entry, reservation->place,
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

static uint32_t directory_quota_of(const wire_quota_reservation *reservation)
{
    return (uint32_t)(reservation->place % SHARE_STEP);
}

/* One whose chain cannot be read is taken to count. */
static bool counts_for(struct mds *mds, const wire_quota_reservation *reservation,
                       const struct standing *standing)
{
    uint64_t accounts[ACCOUNTS_OF_A_FILE];
    uint32_t kind = account_kind(standing->account);
    uint32_t id = account_id(standing->account);

    if (kind == ACCOUNT_DIRECTORY && standing->has_nested)
        return directory_quota_is_within(mds, live_share(reservation->place), directory_quota_of(reservation),
                                         id);
    if (kind == ACCOUNT_DIRECTORY)
        return directory_quota_of(reservation) == id;
    accounts_of(reservation->uid, reservation->gid, accounts);
    return kind < ACCOUNTS_OF_A_FILE && accounts[kind] == standing->account;
}

/* Reading a chain may wait, and reservations come and go meanwhile. So it works on a copy. */
uint64_t quotas_reserved(struct mds *mds, uint64_t share, const struct standing *standing)
{
    wire_quota_reservation *copies = NULL;
    size_t count = 0;
    uint64_t blocks = 0;

    sessions_for_each (session, mds) {
        table_for_each (struct held_quota, held, &session->quota_reservations) {
            if (live_share(held->reservation.place) != share)
                continue;
            if (standing->has_nested)
                APPEND(copies, count) = held->reservation;
            else if (counts_for(mds, &held->reservation, standing))
                blocks += held->reservation.blocks;
        }
    }
    for (size_t i = 0; i < count; i++)
        blocks += counts_for(mds, &copies[i], standing) ? copies[i].blocks : 0;
    free(copies);
    return blocks;
}

bool quotas_outstanding(struct mds *mds, uint64_t share)
{
    return quotas_reserved(mds, share, &(struct standing){.account = account_of(ACCOUNT_SHARE, 0)});
}

static void time_grace(struct quota_limit *limit, uint64_t used, uint64_t now)
{
    if (!limit->soft || used <= limit->soft)
        limit->over_since = 0;
    else if (!limit->over_since)
        limit->over_since = now;
}

static int review(struct request *request, uint64_t share, struct standing *standing)
{
    struct quota_record *quota = &standing->quota;

    time_grace(&quota->bytes, standing->usage.blocks * BLOCK_BYTES, request->now);
    time_grace(&quota->files, standing->usage.files, request->now);
    if (quota->bytes.over_since == standing->own.bytes.over_since &&
        quota->files.over_since == standing->own.files.over_since)
        return 0;
    return standing_save(request->mds, share, standing);
}

static uint64_t left_under(uint64_t limit, uint64_t used)
{
    return limit ? limit - MIN(limit, used) : UINT64_MAX;
}

static bool grace_is_over(const struct quota_limit *limit, uint64_t grace_seconds, uint64_t now)
{
    return limit->over_since && (now - MIN(now, limit->over_since)) / SECOND >= grace_seconds;
}

static uint64_t left_in_force(const struct quota_limit *limit, uint64_t used, uint64_t grace_seconds,
                              uint64_t now)
{
    return grace_is_over(limit, grace_seconds, now) ? 0 : left_under(limit->hard, used);
}

typedef int standing_visitor(struct request *request, uint64_t share, struct standing *standing,
                             void *context);

/* Shows `visit` each account that such a reservation counts for, and that may have a limit. */
static int visit_standings(struct request *request, const struct share *share,
                           const wire_quota_reservation *owner, standing_visitor *visit, void *context)
{
    struct quota_chain chain = {.mds = request->mds, .share = share->id, .next = directory_quota_of(owner)};
    uint64_t accounts[ACCOUNTS_OF_A_FILE];
    struct standing standing;

    accounts_of(owner->uid, owner->gid, accounts);
    for (unsigned i = 0; i < ACCOUNTS_OF_A_FILE && share->record.flags & SHARE_LIMITED; i++) {
        int error = standing_read(request->mds, share->id, accounts[i], &standing);

        if (error || (error = visit(request, share->id, &standing, context)))
            return error;
    }
    while (quota_chain_step(&chain)) {
        standing = standing_of_directory(&chain.quota);
        chain.error = visit(request, share->id, &standing, context);
    }
    return chain.error;
}

static int narrow_room(struct request *request, uint64_t share, struct standing *standing, void *context)
{
    const struct quota_record *quota = &standing->quota;
    struct room *room = context;
    int error = review(request, share, standing);

    if (error || !(room->kinds >> account_kind(standing->account) & 1))
        return error;
    room->files = MIN(
        room->files, left_in_force(&quota->files, standing->usage.files, quota->grace_seconds, request->now));
    if (!room->for_blocks || !limit_is_set(&quota->bytes))
        return 0;
    uint64_t bytes = (standing->usage.blocks + quotas_reserved(request->mds, share, standing)) * BLOCK_BYTES;

    room->blocks = MIN(room->blocks,
                       left_in_force(&quota->bytes, bytes, quota->grace_seconds, request->now) / BLOCK_BYTES);
    room->easy_blocks =
        MIN(room->easy_blocks, MIN(room->blocks, left_under(quota->bytes.soft, bytes) / BLOCK_BYTES));
    return 0;
}

static int measure_room(struct request *request, const wire_quota_reservation *owner, struct room *room)
{
    int error = share_open(request, live_share(owner->place));

    room->blocks = room->files = room->easy_blocks = UINT64_MAX;
    request->short_share = live_share(owner->place);
    return error ? error : visit_standings(request, &request->share, owner, narrow_room, room);
}

static int admit(struct request *request, const wire_attributes *file, unsigned kinds, uint64_t blocks,
                 uint64_t files)
{
    wire_quota_reservation owner = quota_reservation_of(file);
    struct room room = {.kinds = kinds, .for_blocks = blocks > 0};

    if (!(file->flags & FILE_LIMITED))
        return 0;
    int error = measure_room(request, &owner, &room);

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

static bool is_passed(const struct quota_limit *limit, uint64_t used, uint64_t grace_seconds, uint64_t now)
{
    return (limit->hard && used > limit->hard) || grace_is_over(limit, grace_seconds, now);
}

static int admit_as_it_is(struct request *request, uint64_t share, struct standing *standing)
{
    const struct quota_record *quota = &standing->quota;
    uint64_t bytes = (standing->usage.blocks + quotas_reserved(request->mds, share, standing)) * BLOCK_BYTES;
    int error = review(request, share, standing);

    if (is_passed(&quota->bytes, bytes, quota->grace_seconds, request->now) ||
        is_passed(&quota->files, standing->usage.files, quota->grace_seconds, request->now))
        return -EDQUOT;
    return error;
}

int quota_admit_entry(struct request *request, uint64_t share, uint32_t from, uint32_t to)
{
    struct quota_chain chain = {.mds = request->mds, .share = share, .next = to};

    request->short_share = share;
    while (quota_chain_step(&chain)) {
        struct standing standing = standing_of_directory(&chain.quota);
        int was_within = directory_quota_is_within(request->mds, share, from, chain.quota.id);

        if (was_within)
            return MIN(was_within, 0);
        chain.error = admit_as_it_is(request, share, &standing);
    }
    return chain.error;
}

int quota_review(struct request *request, const wire_attributes *file)
{
    return admit(request, file, 0, 0, 0);
}

int handle_grant_quota(struct request *request)
{
    wire_quota_reservation reservation = request->call->arguments.as.quota;
    struct room room = {.kinds = ~0U, .for_blocks = true};
    int error = measure_room(request, &reservation, &room);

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

static int lower_usage(struct request *request, uint64_t share, struct standing *standing, void *context)
{
    uint64_t blocks = shown_limit(&standing->quota.bytes) / BLOCK_BYTES;
    uint64_t files = left_under(shown_limit(&standing->quota.files), standing->usage.files);
    wire_usage *usage = context;

    (void)request, (void)share;
    usage->blocks_total = MIN(usage->blocks_total, blocks);
    usage->blocks_free = MIN(usage->blocks_free, blocks - MIN(blocks, standing->usage.blocks));
    if (files < usage->files_free) {
        usage->files_used = standing->usage.files;
        usage->files_free = files;
    }
    return 0;
}

int quota_limit_usage(struct request *request, const struct share *share, wire_usage *usage)
{
    const wire_call *call = request->call;
    wire_attributes file = {0};
    int error = share->id && call->file.share == share->id
                    ? inode_read(request->mds, share->id, call->file.inode, &file)
                    : 0;

    if (error && error != -ENOENT)
        return error;
    return visit_standings(request, share,
                           &(wire_quota_reservation){share->id + file.quota, call->who.uid, call->who.gid, 0},
                           lower_usage, usage);
}
