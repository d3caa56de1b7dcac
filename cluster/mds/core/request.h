/* Serving one request.
 *
 * A handler runs within a transaction, and reads straight down as if it were alone. Each inode that it loads
 * becomes a claim. If a claim meets another head's token or a name lock, the transaction is undone; the
 * request takes its name locks, recalls what is in the way, and runs again. Otherwise the claims become the
 * reply's grants.
 */
#pragma once

#include "acl/access.h"
#include "mds/core/server.h"
#include "rpc/reply.h"

enum {
    CLAIM_LOOK = TOKEN_STAT,     /* no other head may know more about it */
    CLAIM_CHANGE = TOKEN_MODIFY, /* no other head may cache its attributes */
    CLAIM_DOOM = WARNING_DOOMED,
    CLAIM_UNNAME = WARNING_UNNAMED,
    CLAIM_VOID = WARNING_VOID,
    CLAIM_WARNINGS = CLAIM_DOOM | CLAIM_UNNAME | CLAIM_VOID,
};

struct claim {
    wire_attributes attributes; /* as the handler last saved them */
    wire_need need;
    bool fresh; /* nobody can be in the way, and if the request is undone, the number is not its own */
    bool grants_nothing; /* the reply only tells the attributes */
    bool recalls_own;    /* as if the request were impartial, but it is granted */
};

enum name_lock_kind { NAME_LOCK_FILE, NAME_LOCK_SUBTREE };

struct name_lock_want {
    uint64_t share;
    uint64_t place; /* inode * 2 + name_lock_kind */
    enum rwlock_mode mode;
};

struct share {
    uint64_t id;
    struct share_record record;
};

struct request {
    struct mds *mds;
    struct store *store;
    struct session *session; /* NULL for the server's own work */
    uint64_t connection;
    wire_request message;
    const wire_call *call;
    wire_reply reply;
    uint64_t now; /* by the wall clock */
    void *context;
    /* It recalls from its own head as from any other, and grants nothing. So a head need do no more than ask.
     */
    bool impartial;
    struct share share;   /* the one that was last looked at */
    uint64_t short_share; /* whose quota has refused it */
    wire_notice *notices;
    size_t notice_count;
    struct claim **claims;
    size_t claim_count;
    const struct claim *subject;
    struct name_lock_want *wanted;
    size_t wanted_count;
    struct name_lock_want *held;
    size_t held_count;
};

typedef int handler(struct request *request);

/* A handler's result when it has done a step that must be kept, and wants to run again. */
enum { RUN_AGAIN = 1 };

/* Takes the contents of `message`. */
void request_start(struct session *session, wire_request *message);
/* For a procedure, which is a handler that runs outside any transaction: runs one of its steps, impartially,
 * to its end. -ECANCELED if nobody waits for the answer any more. */
int request_step(struct request *request, handler *step, void *context);
/* The same for the step that decides. Once that is durable, the procedure is not run again. */
int request_decide(struct request *request, handler *step, void *context);
/* The same for the server's own work. */
int request_own(struct mds *mds, handler *step, void *context);
bool request_cancelled(const struct request *request);

/* Adds to the request's claim on a file. The claim's copy of the attributes is the one to change. */
struct claim *request_claim(struct request *request, const wire_attributes *file, uint32_t bits);
/* Adds a range of blocks to a claim that has bits. */
void request_claim_data(struct claim *claim, wire_data_mode mode, struct range blocks);
void request_drop_claims(struct request *request);
/* Whether its transaction will be undone for what is in the way of its claims. */
bool request_obstructed(const struct request *request);
unsigned request_claim_index(const struct request *request, const wire_attributes *claimed);

/* `claimed` is the attributes of a claim. */
void request_set_subject(struct request *request, const wire_attributes *claimed);

/* ---- name_locks.c. Locks are only taken by a request that has to wait, all at once, in one global order.
 * They keep what it has recalled from being granted again before it has run. ---- */

void name_locks_want(struct request *request, const wire_handle *file, enum name_lock_kind kind,
                     enum rwlock_mode mode);
bool name_locks_available(const struct request *request);

/* Lets go of what is held, then waits for all that is wanted. */
void name_locks_take(struct request *request);
void name_locks_release(struct request *request);

/* ---- The handlers ---- */

handler handle_root, handle_share_create, handle_share_delete;
handler handle_acquire, handle_blob, handle_setattr, handle_set_acl, handle_set_xattr;
handler handle_lookup, handle_list, handle_create, handle_link, handle_remove, handle_rename;
handler handle_map, handle_seek, handle_commit, handle_punch;
handler handle_usage, handle_grant_space, handle_return_space, handle_fenced, handle_place, handle_damaged;
handler handle_lock, handle_end_client, handle_count_pins, handle_end_reclaim;
handler handle_watch, handle_streams, handle_permit;
handler handle_grant_quota, handle_clone_range, handle_transact;
/* Procedures. */
handler handle_check, handle_manage;

/* replies.c: exactly once. `replies_recall` returns 1 if the request was served before, and answers it. */
int replies_recall(struct request *request);
int replies_record(struct request *request);

/* extents.c: goes on freeing what a truncation left. */
void extents_finish_trimming(struct mds *mds, wire_handle handle);
