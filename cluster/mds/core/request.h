/* Serving one request.
 *
 * A handler runs within a transaction, and reads straight down as if it were alone. Each inode that it opens
 * becomes a claim. If a claim meets another head's token or a name lock, the transaction is undone; the
 * request takes its name locks, recalls what is in the way, and runs again. Otherwise the claims become the
 * reply's grants.
 *
 * The same happens when it misses a node (STORE3). So before a handler changes anything outside the store, it
 * calls `store_insist`.
 */
#pragma once

#include "acl/access.h"
#include "mds/core/server.h"
#include "rpc/reply.h"

enum {
    CLAIM_LOOK = TOKEN_STAT,        /* no other head may know more about it */
    CLAIM_CHANGE = TOKEN_MODIFY,    /* no other head may cache its attributes */
    CLAIM_DOOM = WARNING_DOOMED,    /* its last name goes */
    CLAIM_UNNAME = WARNING_UNNAMED, /* one of its names goes */
    CLAIM_VOID = WARNING_VOID,      /* all that heads know of it becomes untrue */
    CLAIM_WARNINGS = CLAIM_DOOM | CLAIM_UNNAME | CLAIM_VOID,
};

struct claim {
    wire_attributes attributes; /* as the handler last saved them */
    wire_need need;
    bool fresh; /* just numbered, so no head has it. If the request is undone, another gets the number */
    bool grants_nothing;   /* the reply only tells the attributes */
    bool recalls_own;      /* it is recalled from the request's own head too, and then granted */
    bool ends_delegations; /* although it changes nothing */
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
    /* It recalls from its own head as from any other, and grants nothing. So the head that asked need not
     * flush or drop anything by itself. */
    bool impartial;
    bool runs_once;       /* its step is not made for STORE3, and waits for the nodes that it misses */
    uint64_t needed;      /* the journal record that its last transaction depends on */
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
/* As request_step, for the one step that makes the procedure's change. The answer is stored with it, so a
 * procedure that is sent again after that is not run again. */
int request_decide(struct request *request, handler *step, void *context);
enum {
    STEP_DECIDES = 1,
    STEP_REPEATABLE = 2, /* it changes nothing outside the store that a second run would not set right */
};

/* Either of the two above, and perhaps by STORE3. */
int request_run_step(struct request *request, handler *step, void *context, unsigned manner);

/* As request_step, for work of the server's own, which has no request. */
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

/* Names the file that the reply is about, such as the one that a lookup has found. `claimed` must point at
 * the attributes within one of the request's claims. */
void request_set_subject(struct request *request, const wire_attributes *claimed);
