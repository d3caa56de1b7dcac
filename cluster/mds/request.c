#include "mds/tokens.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

/* Another head may take the space that a recall has just freed. */
enum { SPACE_ATTEMPTS = 3 };

static handler *const handlers[] = {
    [CALL_ROOT] = handle_root,
    [CALL_ACQUIRE] = handle_acquire,
    [CALL_LOOKUP] = handle_lookup,
    [CALL_LIST] = handle_list,
    [CALL_BLOB] = handle_blob,
    [CALL_MAP] = handle_map,
    [CALL_SEEK] = handle_seek,
    [CALL_USAGE] = handle_usage,
    [CALL_CHECK] = handle_check,
    [CALL_LOCK] = handle_lock,
    [CALL_END_CLIENT] = handle_end_client,
    [CALL_COUNT_PINS] = handle_count_pins,
    [CALL_END_RECLAIM] = handle_end_reclaim,
    [CALL_GRANT_SPACE] = handle_grant_space,
    [CALL_FENCED] = handle_fenced,
    [CALL_RETURN_SPACE] = handle_return_space,
    [CALL_SETATTR] = handle_setattr,
    [CALL_SET_ACL] = handle_set_acl,
    [CALL_SET_XATTR] = handle_set_xattr,
    [CALL_CREATE] = handle_create,
    [CALL_LINK] = handle_link,
    [CALL_REMOVE] = handle_remove,
    [CALL_RENAME] = handle_rename,
    [CALL_SHARE_CREATE] = handle_share_create,
    [CALL_SHARE_DELETE] = handle_share_delete,
    [CALL_COMMIT] = handle_commit,
    [CALL_PUNCH] = handle_punch,
};

struct claim *request_claim(struct request *request, const wire_attributes *file, uint32_t bits)
{
    struct claim *claim = NULL;

    for (size_t i = 0; i < request->claim_count && !claim; i++) {
        if (request->claims[i]->attributes.handle.inode == file->handle.inode)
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
        name_locks_want(request, &file->handle, NAME_LOCK_FILE, GATE_EXCLUSIVE);
    }
    claim->need.bits |= bits;
    return claim;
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

static bool cancelled(const struct request *request)
{
    return request->mds->stopping || request->connection != request->session->connection;
}

static bool takes_effect_once(const struct request *request)
{
    return request->call->arguments.kind >= CALL_SETATTR;
}

static int run_handler(struct request *request)
{
    int result = takes_effect_once(request) ? replies_recall(request) : 0;

    if (result)
        return MIN(result, 0);
    request->now = clock_wall();
    result = handlers[request->call->arguments.kind](request);
    return result == 0 && takes_effect_once(request) ? replies_record(request) : result;
}

/* One transaction. -ERESTART if something is in the way. From the look at the claims until the answer is
 * posted, nothing waits. */
static int attempt(struct request *request)
{
    request_drop_claims(request);
    WIRE_FREE(wire_reply, &request->reply);
    request->reply = (wire_reply){0};
    store_begin(request->store);
    int result = cancelled(request) ? -ECANCELED : run_handler(request);

    if (!name_locks_available(request) || tokens_in_the_way(request))
        result = -ERESTART;
    store_end(request->store, MIN(result, 0));
    return result;
}

static void answer(struct request *request, int error)
{
    wire_downward message = {.kind = DOWN_ANSWER, .as.answer = {request->message.id, {.error = error}}};
    wire_call_kind kind = request->call->arguments.kind;

    if (!error && kind == CALL_SHARE_DELETE) {
        name_locks_release(request);
        share_recall(request->mds, request->reply.number);
    }
    if (cancelled(request))
        return;
    /* That a name is absent is worth caching too, and a refused lock names its rival. */
    if (!error || (kind == CALL_LOOKUP && error == -ENOENT)) {
        tokens_grant(request);
        message.as.answer.reply = request->reply;
    }
    message.as.answer.reply.error = error;
    message.as.answer.reply.conflict = request->reply.conflict;
    if (request->message.id)
        session_post(request->session, &message);
}

/* A flush never waits for the reaper, which may be waiting for a recall. */
static bool find_space(struct request *request)
{
    wire_call_kind kind = request->call->arguments.kind;

    if (kind == CALL_COMMIT || kind == CALL_PUNCH)
        return false;
    name_locks_release(request);
    if (kind == CALL_GRANT_SPACE)
        tokens_recall_space(request->mds);
    reaper_catch_up(request->mds);
    return true;
}

static void serve(void *argument)
{
    struct request *request = argument;
    unsigned space_attempts = 0;

    while (!request->mds->serving && !cancelled(request))
        condition_wait(&request->mds->changed);
    while (!cancelled(request)) {
        int result = attempt(request);

        if (result == -ERESTART) {
            name_locks_take(request);
            tokens_recall(request);
        } else if (result == -ENOSPC && ++space_attempts < SPACE_ATTEMPTS && find_space(request)) {
            continue;
        } else if (result != RUN_AGAIN) {
            answer(request, result);
            break;
        }
    }
    name_locks_release(request);
    if (request->subject && request->subject->attributes.flags & FILE_TRIMMING)
        extents_finish_trimming(request);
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
    fiber_start(&session->mds->crew, serve, request);
}
