#include "mds/core/request.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/trace.h"
#include "mds/core/access_log.h"
#include "mds/core/delegations.h"
#include "mds/core/extents.h"
#include "mds/core/hooks.h"
#include "mds/core/locks.h"
#include "mds/core/name_locks.h"
#include "mds/core/notices.h"
#include "mds/core/outbox.h"
#include "mds/core/reaper.h"
#include "mds/core/receipts.h"
#include "mds/core/replies.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"
#include "rpc/names.h"

/* How soon a request that waits for a lease to be broken looks again: at first, and at the most. */
#define DEFERRAL_MIN (2 * MILLISECOND)
#define DEFERRAL_MAX (100 * MILLISECOND)

/* Another head may take the space that a recall has just freed. */
enum { SPACE_ATTEMPTS = 3 };

/* A result of `attempt`, beside a handler's: a token or a lock is in the way of a claim. */
enum { OBSTRUCTED = RUN_AGAIN + 1 };

struct claim *request_claim(struct request *request, const wire_attributes *file, uint32_t bits)
{
    struct claim *claim = NULL;

    for (size_t i = 0; i < request->claim_count && !claim; i++) {
        const wire_handle *claimed = &request->claims[i]->attributes.handle;

        if (claimed->inode == file->handle.inode && claimed->share == file->handle.share)
            claim = request->claims[i];
    }
    if (!claim) {
        claim = memory_new(sizeof *claim);
        claim->attributes = *file;
        claim->grants_nothing = true;
        APPEND(request->claims, request->claim_count) = claim;
    }
    if (bits && claim->grants_nothing) {
        claim->grants_nothing = false;
        name_locks_want(request, &file->handle, NAME_LOCK_FILE, RWLOCK_EXCLUSIVE);
    }
    claim->need.bits |= bits;
    return claim;
}

void request_claim_data(struct claim *claim, wire_data_mode mode, struct range blocks)
{
    wire_need *need = &claim->need;

    if (need->mode != DATA_NONE)
        blocks = (struct range){MIN(blocks.start, need->required.start), MAX(blocks.end, need->required.end)};
    need->mode = MAX(need->mode, mode);
    need->required = need->desired = range_to_wire(blocks);
}

void request_drop_claims(struct request *request)
{
    while (request->claim_count)
        free(request->claims[--request->claim_count]);
    free(request->claims);
    free(request->wanted);
    request->claims = NULL;
    request->wanted = NULL;
    request->wanted_count = 0;
    request->subject = NULL;
    request->share.id = 0;
    notices_drop(request);
}

unsigned request_claim_index(const struct request *request, const wire_attributes *claimed)
{
    size_t index = request->claim_count - 1;

    while (&request->claims[index]->attributes != claimed)
        index--;
    return (unsigned)index;
}

void request_set_subject(struct request *request, const wire_attributes *claimed)
{
    request->subject = request->claims[request_claim_index(request, claimed)];
}

bool request_cancelled(const struct request *request)
{
    return request->mds->stopping ||
           (request->session && request->connection != request->session->connection);
}

static int run_handler(struct request *request, handler *step, bool decides)
{
    int result = decides ? replies_find(request) : 0;

    if (result)
        return MIN(result, 0);
    request->now = clock_wall();
    result = step(request);
    if (result || !decides)
        return result;
    if ((result = receipts_record(request)) || (result = access_log_record(request)))
        return result;
    return replies_record(request);
}

static bool meets_held_share(const struct request *request)
{
    for (size_t i = 0; i < request->claim_count && request->mds->held_share; i++) {
        if (!request->claims[i]->grants_nothing &&
            request->claims[i]->attributes.handle.share == request->mds->held_share)
            return true;
    }
    return false;
}

bool request_obstructed(const struct request *request)
{
    return !name_locks_available(request) || tokens_in_the_way(request) || meets_held_share(request) ||
           delegations_in_the_way(request);
}

/* One transaction, once its nodes are in memory. From the look at the claims until the answer is posted,
 * nothing waits. */
static int attempt(struct request *request, handler *step, bool decides)
{
    struct store *store = request->store;
    int result = 0;

    for (struct attempts attempts = {.patience = request->runs_once ? 1 : 0};
         store_attempt(store, &attempts);) {
        request_drop_claims(request);
        WIRE_FREE(wire_reply, &request->reply);
        request->reply = (wire_reply){0};
        result = request_cancelled(request) ? -ECANCELED : run_handler(request, step, decides);
        if (!store_missed(store) && request_obstructed(request))
            result = OBSTRUCTED;
        store_end(store, result == OBSTRUCTED ? -ECANCELED : MIN(result, 0));
        request->needed = store_needed(store);
    }
    return result;
}

/* A flush never waits for the reaper, which may be waiting for a recall. Nor does the reaper itself. */
static bool may_wait_for_room(const struct request *request)
{
    const wire_arguments *arguments = &request->call->arguments;

    switch (arguments->kind) {
    case CALL_COMMIT:
    case CALL_PUNCH:
    case CALL_OPEN_LOG:
    case CALL_CLOSE_LOG:
        return false;
    case CALL_GRANT_SPACE:
        return arguments->as.wish.purpose != FOR_FLUSHING;
    default:
        return request->session;
    }
}

/* After -ENOSPC or -EDQUOT: frees what it can, and returns whether another attempt is worth it. One that has
 * recoded a group, emptied some trash, or found a head away, does not count among the `attempts`. */
static bool find_room(struct request *request, int error, unsigned *attempts)
{
    struct mds *mds = request->mds;
    struct range shares = range_of(request->short_share);

    /* There are other reasons for -ENOSPC, such as an attribute that is too large. */
    if (!may_wait_for_room(request) ||
        (error == -ENOSPC && request->call->arguments.kind != CALL_GRANT_SPACE &&
         store_may_grow(request->store)))
        return false;
    name_locks_release(request);
    if (error == -ENOSPC && mds->hooks->recode(mds, request->call->arguments.kind == CALL_GRANT_SPACE &&
                                                        !request->call->arguments.as.wish.copies))
        return true;
    if (++*attempts >= SPACE_ATTEMPTS && (error == -EDQUOT || !mds->hooks->make_room(mds)))
        return false;
    if (error == -EDQUOT && mds->hooks->quota_outstanding(mds, shares.start) &&
        !tokens_ask_all(mds, &(wire_recall){.kind = RECALL_QUOTA, .range = range_to_wire(shares)})) {
        --*attempts;
        mds_sleep(mds, DEFERRAL_MAX);
    }
    enum shortage shortage =
        request->call->arguments.kind == CALL_GRANT_SPACE ? SHORT_OF_DATA : SHORT_OF_NODES;

    if (error == -ENOSPC && (shortage == SHORT_OF_DATA || *attempts > 1))
        tokens_ask_all(mds, &(wire_recall){.kind = RECALL_SPACE});
    reaper_catch_up(mds, error == -ENOSPC ? shortage : SHORT_OF_NOTHING);
    return true;
}

/* No lock is held while a client is asked to give up a lease. */
static void clear_the_way(struct request *request, uint64_t *deferral_ns)
{
    if (meets_held_share(request)) {
        name_locks_release(request);
        fiber_sleep(DEFERRAL_MIN);
        return;
    }
    if (delegations_in_the_way(request)) {
        delegations_recall_claimed(request);
    } else {
        name_locks_take(request);
        if (tokens_recall(request))
            return;
    }
    trace("waits for a lease");
    name_locks_release(request);
    fiber_sleep(*deferral_ns);
    *deferral_ns = MIN(2 * *deferral_ns, DEFERRAL_MAX);
}

/* Leaves the request with its claims and its name locks. */
static int run(struct request *request, handler *step, bool decides)
{
    uint64_t deferral_ns = DEFERRAL_MIN;
    unsigned space_attempts = 0;

    while (!request->mds->serving && !request_cancelled(request))
        condition_wait(&request->mds->changed);
    while (!request_cancelled(request)) {
        int result = attempt(request, step, decides);

        if (result == OBSTRUCTED)
            clear_the_way(request, &deferral_ns);
        else if ((result == -ENOSPC || result == -EDQUOT) && find_room(request, result, &space_attempts))
            continue;
        else if (result != RUN_AGAIN)
            return result;
    }
    return -ECANCELED;
}

int request_run_step(struct request *request, handler *step, void *context, unsigned manner)
{
    request->impartial = true;
    request->runs_once = !(manner & STEP_REPEATABLE);
    request->context = context;
    int result = run(request, step, manner & STEP_DECIDES);

    if (!result)
        notices_post(request);
    name_locks_release(request);
    request_drop_claims(request);
    return result;
}

int request_step(struct request *request, handler *step, void *context)
{
    return request_run_step(request, step, context, 0);
}

int request_decide(struct request *request, handler *step, void *context)
{
    return request_run_step(request, step, context, STEP_DECIDES);
}

int request_own(struct mds *mds, handler *step, void *context)
{
    struct request request = {.mds = mds, .store = mds->store, .call = &request.message.call};
    int result = request_step(&request, step, context);

    WIRE_FREE(wire_reply, &request.reply);
    return result;
}

/* Its context is a flag, which it sets if an earlier server has answered the call. */
static int look_for_answer(struct request *request)
{
    bool *answered = request->context;
    int result = call_takes_effect_once(request->call->arguments.kind) ? replies_find(request) : 0;

    *answered = result > 0;
    return MIN(result, 0);
}

static int run_procedure(struct request *request, handler *procedure)
{
    bool answered = false;
    int error = request_run_step(request, look_for_answer, &answered, STEP_REPEATABLE);

    return error || answered ? error : procedure(request);
}

static void answer(struct request *request, int error)
{
    wire_downward message = {.kind = DOWN_ANSWER, .as.answer.id = request->message.id};
    wire_call_kind kind = request->call->arguments.kind;

    if (!error)
        notices_post(request);
    if (!error && kind == CALL_SHARE_DELETE) {
        name_locks_release(request);
        share_recall(request->mds, (struct range){request->reply.number, request->reply.number + SHARE_STEP},
                     CLAIM_DOOM);
    }
    if (request_cancelled(request))
        return;
    if (!error && kind == CALL_CREATE && request->call->arguments.as.creation.share_mode && request->subject)
        locks_restore(request->session, &(wire_held_lock){request->subject->attributes.handle,
                                                          *request->call->arguments.as.creation.share_mode});
    /* That a name is absent is worth caching too. A refused lock names the one in its way, and a refused
     * admin request its reason. */
    if (!error || (kind == CALL_LOOKUP && error == -ENOENT) || kind == CALL_MANAGE) {
        assert(request->mds->serving); /* SESSION2 */
        tokens_grant(request);
        message.as.answer.reply = request->reply;
    }
    message.as.answer.reply.error = error;
    if (COUNT(&message.as.answer.reply, placements) || kind == CALL_MANAGE)
        message.as.answer.disk_table = disk_table_generation(&request->mds->setup.volume->disk_table);
    message.as.answer.reply.conflict = request->reply.conflict;
    if (request->message.id)
        session_post_after(request->session, &message,
                           request->mds->hooks->calls[kind].only_reads ? request->needed
                                                                       : store_latest(request->store));
}

static void serve(void *argument)
{
    struct request *request = argument;
    wire_call_kind kind = request->call->arguments.kind;

    *request_context() =
        (struct request_context){.trace = request->message.trace, .foreign = request->message.foreign};
    const struct call_handler *call = &request->mds->hooks->calls[kind];
    struct session *session = request->session;

    /* Else the entries that were sent before it would put the time of an earlier write back. */
    if (kind == CALL_SETATTR && session->applying)
        condition_wait(&session->applied);
    if (kind == CALL_APPLY_LOG)
        session->applying++;
    int result = call->is_procedure ? run_procedure(request, call->run)
                                    : run(request, call->run, call_takes_effect_once(kind));

    trace("the server answers %s of inode %" PRIu64 " with %d", call_name(kind), request->call->file.inode,
          result);
    answer(request, result);
    if (kind == CALL_APPLY_LOG && --session->applying == 0)
        condition_wake(&session->applied);
    name_locks_release(request);
    if (request->subject && request->subject->attributes.flags & FILE_TRIMMING)
        extents_finish_trimming(request->mds, request->subject->attributes.handle);
    request_drop_claims(request);
    WIRE_FREE(wire_reply, &request->reply);
    WIRE_FREE(wire_request, &request->message);
    free(request);
}

void request_start(struct session *session, wire_request *message)
{
    struct request *request = memory_new(sizeof *request);

    request->mds = session->mds;
    request->store = session->mds->store;
    request->session = session;
    request->connection = session->connection;
    request->message = *message;
    request->call = &request->message.call;
    *message = (wire_request){0};
    fiber_start(&session->mds->fibers, serve, request);
}
