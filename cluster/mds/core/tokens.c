#include "mds/core/tokens.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "mds/core/name_locks.h"
#include "mds/core/outbox.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "membership/release.h"

struct holder {
    struct list_link in_file;
    struct list_link in_session;
    struct file_state *file;
    struct session *session;
    struct token_set tokens;
    uint64_t grant_serial; /* of the latest grant */
    uint32_t warned;       /* the warnings that it has answered since then */
};

/* The recalls that one fiber waits for. */
struct round {
    struct mds *mds;
    unsigned outstanding;
    bool unreachable;
    bool deferred;
    bool abandoned;
    struct condition answered;
};

struct recall {
    struct list_link link;
    struct round *round;
    wire_recall message;
    uint64_t sent_at;
};

struct token_table {
    struct table files;
    uint64_t last_recall;
};

struct token_table *token_table_new(void)
{
    return memory_new(sizeof(struct token_table));
}

void token_table_free(struct mds *mds)
{
    table_fini(&mds->token_table->files);
    free(mds->token_table);
}

const struct table *file_states(const struct mds *mds)
{
    return &mds->token_table->files;
}

struct file_state *file_state_find(const struct mds *mds, uint64_t share, uint64_t inode)
{
    return TABLE_FIND(&mds->token_table->files, struct file_state, share, inode);
}

struct file_state *file_state_get(struct mds *mds, const wire_handle *file)
{
    return TABLE_GET(&mds->token_table->files, struct file_state, file->share, file->inode);
}

void file_state_tidy(struct mds *mds, struct file_state *state)
{
    if (state->holders.count || state->locks.all.owners || state->references)
        return;
    table_remove(&mds->token_table->files, &state->entry);
    free(state);
}

void file_state_let_go(struct mds *mds, const wire_handle *file)
{
    struct file_state *state = file_state_get(mds, file);

    assert(state->references);
    state->references--;
    file_state_tidy(mds, state);
    reaper_call(mds);
}

static const struct list *holders_of(const struct mds *mds, const wire_handle *file)
{
    static const struct list none;
    const struct file_state *state = file_state_find(mds, file->share, file->inode);

    return state ? &state->holders : &none;
}

static struct holder *holder_find(const struct session *session, const wire_handle *file)
{
    list_for_each (struct holder, holder, holders_of(session->mds, file), in_file) {
        if (holder->session == session)
            return holder;
    }
    return NULL;
}

static struct holder *holder_get(struct session *session, const wire_handle *file)
{
    struct holder *holder = holder_find(session, file);

    if (!holder) {
        holder = memory_new(sizeof *holder);
        holder->file = file_state_get(session->mds, file);
        holder->session = session;
        list_append(&holder->file->holders, &holder->in_file);
        list_append(&session->holders, &holder->in_session);
    }
    return holder;
}

static void holder_free(struct holder *holder)
{
    struct mds *mds = holder->session->mds;

    list_remove(&holder->file->holders, &holder->in_file);
    list_remove(&holder->session->holders, &holder->in_session);
    file_state_tidy(mds, holder->file);
    token_set_clear(&holder->tokens);
    free(holder);
    reaper_call(mds);
}

static const struct ranges *ranges_against(const struct holder *holder, wire_data_mode mode)
{
    return mode == DATA_WRITE ? &holder->tokens.read : &holder->tokens.write;
}

/* What a holder must give up for a claim. It gives what is desired beyond the required range too: writers go
 * upwards, so that spares the next recall. */
static bool conflict(const struct holder *holder, const struct claim *claim, wire_recall *recall)
{
    const wire_need *need = &claim->need;
    uint32_t excluded =
        (need->bits & CLAIM_LOOK ? TOKEN_MODIFY : 0U) | (need->bits & CLAIM_CHANGE ? TOKEN_STAT : 0U);

    *recall = (wire_recall){.file = claim->attributes.handle,
                            .bits = holder->tokens.bits & excluded,
                            .warnings = need->bits & CLAIM_WARNINGS & ~holder->warned};
    if (need->mode != DATA_NONE &&
        ranges_overlap(ranges_against(holder, need->mode), range_from_wire(need->required))) {
        recall->mode = need->mode;
        recall->range = (wire_range){need->required.start, MAX(need->required.end, need->desired.end)};
    }
    return recall->bits || recall->mode != DATA_NONE || recall->warnings;
}

static void send_recall(struct round *round, struct session *session, const wire_recall *message)
{
    if (!session->channel) {
        round->unreachable = true;
        return;
    }
    struct recall *recall = memory_new(sizeof *recall);

    *recall = (struct recall){.round = round, .message = *message, .sent_at = clock_now()};
    recall->message.id = ++round->mds->token_table->last_recall;
    recall->message.trace = request_context()->trace;
    recall->message.foreign = request_context()->foreign;
    log_debug("head %u is asked for inode %" PRIu64 ": bits %u, mode %d on blocks %" PRIu64 " to %" PRId64,
              session->incarnation.head.number, message->file.inode, message->bits, message->mode,
              message->range.start, message->range.end);
    round->outstanding++;
    list_append(&session->recalls, &recall->link);
    session_post(session, &(wire_downward){.kind = DOWN_RECALL, .as.recall = recall->message});
}

/* With a round, also recalls what it finds. */
static bool find_conflicts(const struct request *request, struct round *round)
{
    bool found = false;
    wire_recall recall;

    for (size_t i = 0; i < request->claim_count; i++) {
        const struct claim *claim = request->claims[i];

        list_for_each (struct holder, holder, holders_of(request->mds, &claim->attributes.handle), in_file) {
            bool own = holder->session == request->session && !request->impartial && !claim->recalls_own;

            if (claim->fresh || own || !conflict(holder, claim, &recall))
                continue;
            found = true;
            if (round)
                send_recall(round, holder->session, &recall);
        }
    }
    return found;
}

bool tokens_in_the_way(const struct request *request)
{
    return find_conflicts(request, NULL);
}

bool tokens_being_modified(const struct mds *mds, const wire_handle *file)
{
    list_for_each (struct holder, holder, holders_of(mds, file), in_file) {
        if (holder->tokens.bits & TOKEN_MODIFY)
            return true;
    }
    return false;
}

bool tokens_cover_write(const struct request *request, const wire_handle *file, struct range blocks)
{
    const struct holder *holder = holder_find(request->session, file);

    return holder && ranges_cover(&holder->tokens.write, blocks);
}

static void round_wait(struct round *round)
{
    while (round->outstanding)
        condition_wait(&round->answered);
}

bool tokens_recall(struct request *request)
{
    struct mds *mds = request->mds;
    struct round round = {.mds = mds};

    assert(request->held_count || !request->wanted_count); /* TOKEN4 */
    while (!mds->stopping && !round.deferred && find_conflicts(request, &round)) {
        if (round.unreachable && !round.outstanding)
            condition_wait(&mds->changed);
        round_wait(&round);
        round.unreachable = false;
    }
    return !round.deferred;
}

void tokens_take_back(struct mds *mds, const wire_handle *files, size_t count, uint32_t warning)
{
    enum { FILES_AT_ONCE = 128 };
    struct request request = {.mds = mds};
    struct request_context context = *request_context();

    request_context()->foreign = false;
    for (size_t i = 0; i < count; i++) {
        request_claim_data(request_claim(&request, &(wire_attributes){.handle = files[i]},
                                         CLAIM_LOOK | CLAIM_CHANGE | warning),
                           DATA_WRITE, RANGE_ALL);
        if (request.claim_count < FILES_AT_ONCE && i + 1 < count)
            continue;
        name_locks_take(&request);
        tokens_recall(&request);
        name_locks_release(&request);
        request_drop_claims(&request);
    }
    *request_context() = context;
}

bool tokens_ask_all(struct mds *mds, const wire_recall *recall)
{
    struct round round = {.mds = mds};

    sessions_for_each (session, mds) {
        if (session->state != SESSION_NONE)
            send_recall(&round, session, recall);
    }
    round_wait(&round);
    return !round.unreachable && !round.abandoned;
}

static void recall_end(struct session *session, struct recall *recall)
{
    list_remove(&session->recalls, &recall->link);
    if (--recall->round->outstanding == 0)
        condition_wake(&recall->round->answered);
    free(recall);
}

void tokens_recall_logs(struct mds *mds, uint64_t deadline)
{
    struct round round = {.mds = mds};

    sessions_for_each (session, mds) {
        if (session->log_open)
            send_recall(&round, session, &(wire_recall){.kind = RECALL_LOG});
    }
    while (round.outstanding && condition_wait_until(&round.answered, deadline))
        continue;
    sessions_for_each (session, mds) {
        list_for_each (struct recall, recall, &session->recalls, link) {
            if (recall->round == &round)
                recall_end(session, recall);
        }
    }
}

static struct recall *recall_find(const struct session *session, uint64_t id)
{
    list_for_each (struct recall, recall, &session->recalls, link) {
        if (recall->message.id == id)
            return recall;
    }
    return NULL;
}

void tokens_returned(struct session *session, uint64_t id)
{
    struct recall *recall = recall_find(session, id);

    if (!recall)
        return;
    struct holder *holder =
        recall->message.kind == RECALL_TOKENS ? holder_find(session, &recall->message.file) : NULL;
    if (holder) {
        token_set_remove(&holder->tokens, &recall->message);
        holder->warned |= recall->message.warnings;
    }
    recall_end(session, recall);
}

void tokens_deferred(struct session *session, uint64_t id)
{
    struct recall *recall = recall_find(session, id);

    if (recall) {
        recall->round->deferred = true;
        recall_end(session, recall);
    }
}

void tokens_abandon_recalls(struct session *session)
{
    list_for_each (struct recall, recall, &session->recalls, link) {
        recall->round->abandoned = true;
        recall_end(session, recall);
    }
}

uint64_t tokens_oldest_recall(const struct session *session)
{
    return session->recalls.count ? LIST_FRONT(&session->recalls, struct recall, link)->sent_at : NEVER;
}

/* Grants what is required, and as much of what is desired as conflicts with no other head. */
static void grant(struct holder *holder, const wire_need *need, wire_grant *granted)
{
    struct range required = range_from_wire(need->required);
    struct range range = {MIN(need->desired.start, required.start), MAX(need->desired.end, required.end)};

    granted->bits = TOKEN_STAT | (need->bits & TOKEN_MODIFY);
    list_for_each (struct holder, other, &holder->file->holders, in_file) {
        if (other == holder)
            continue;
        granted->attributes.flags |= FILE_SHARED;
        if (other->tokens.bits & TOKEN_MODIFY)
            granted->bits &= ~(uint32_t)TOKEN_STAT;
        if (need->mode != DATA_NONE)
            range = ranges_gap(ranges_against(other, need->mode), required, range);
    }
    log_debug("head %u is granted inode %" PRIu64 ": bits %u, mode %d on blocks %" PRIu64 " to %" PRId64,
              holder->session->incarnation.head.number, holder->file->entry.minor, granted->bits, need->mode,
              range.start, range.end);
    granted->mode = need->mode;
    granted->range = range_to_wire(range);
    granted->serial = holder->grant_serial = ++holder->session->last_grant;
    /* The head may have forgotten the file, and the warning with it. */
    holder->warned = 0;
    token_set_add(&holder->tokens, granted->bits, need->mode, range);
}

static bool knows_directory_quotas(const struct session *session)
{
    return members_level_of(session->mds->setup.members, session->incarnation.head, "filesystem") >=
           LEVEL_DIRECTORY_QUOTAS;
}

void tokens_grant(struct request *request)
{
    wire_reply *reply = &request->reply;

    ITEMS(reply, grants) = memory_new(request->claim_count * sizeof(wire_grant));
    COUNT(reply, grants) = (u_int)request->claim_count;
    for (size_t i = 0; i < request->claim_count; i++) {
        const struct claim *claim = request->claims[i];
        const wire_handle *file = &claim->attributes.handle;

        ITEMS(reply, grants)[i].attributes = claim->attributes;
        if (claim->attributes.quota && knows_directory_quotas(request->session))
            ITEMS(reply, grants)[i].attributes.flags |= FILE_QUOTA_TOLD;
        if (claim == request->subject)
            reply->subject = (u_int)i;
        if (!claim->grants_nothing && !request->impartial &&
            (!(claim->need.bits & CLAIM_DOOM) || holder_find(request->session, file)))
            grant(holder_get(request->session, file), &claim->need, &ITEMS(reply, grants)[i]);
    }
}

void tokens_released(struct session *session, const wire_release *release)
{
    struct holder *holder = holder_find(session, &release->file);

    if (holder && holder->grant_serial <= release->grant_serial)
        holder_free(holder);
}

void tokens_forget(struct session *session)
{
    list_for_each (struct holder, holder, &session->holders, in_session)
        holder_free(holder);
}

void tokens_restore(struct session *session, const wire_holding *reported)
{
    struct token_set *tokens = &holder_get(session, &reported->file)->tokens;

    tokens->bits = reported->bits;
    for (unsigned i = 0; i < COUNT(reported, read); i++)
        token_set_add(tokens, 0, DATA_READ, range_from_wire(ITEMS(reported, read)[i]));
    for (unsigned i = 0; i < COUNT(reported, write); i++)
        token_set_add(tokens, 0, DATA_WRITE, range_from_wire(ITEMS(reported, write)[i]));
}

static void verify_pair(const struct token_set *one, const struct token_set *other)
{
    assert(!(one->bits & TOKEN_MODIFY && other->bits & TOKEN_STAT));
    for (size_t i = 0; i < one->write.count; i++)
        assert(!ranges_overlap(&other->read, one->write.items[i]));
}

void tokens_verify_exclusion(const struct mds *mds)
{
    table_for_each (struct file_state, state, file_states(mds)) {
        list_for_each (struct holder, one, &state->holders, in_file) {
            list_for_each (struct holder, other, &state->holders, in_file) {
                if (one != other)
                    verify_pair(&one->tokens, &other->tokens);
            }
        }
    }
}
