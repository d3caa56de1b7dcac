/* Tokens: which head may cache what.
 *
 * TOKEN1. TOKEN_STAT on one head excludes TOKEN_MODIFY on any other. Many heads may have either.
 * TOKEN2. A block's write token excludes every other head's token for it.
 * TOKEN3. A head's own request recalls nothing from it, and grants it TOKEN_MODIFY on what it changed. So
 *         another head can learn of the change only by a recall, which queues behind the reply (SESSION3).
 * TOKEN4. Recalls are sent only under a file's name lock, so nothing is granted while one is outstanding.
 * TOKEN5. A head may have less than the server believes, never more.
 * TOKEN6. A file without names lives while any head holds it, or a pin does.
 */
#pragma once

#include "common/lock_set.h"
#include "common/token_set.h"
#include "mds/core/request.h"

/* Exists while a file has holders, locks or references. */
struct file_state {
    struct table_entry entry;
    struct list holders;
    struct lock_set locks;
    unsigned references; /* the server's own requests that need it to stay */
    struct delegation_recall {
        uint64_t first; /* since the latest was granted; 0: none */
        uint64_t latest;
    } recalled;
};

struct token_table *token_table_new(void);
void token_table_free(struct mds *mds);

const struct table *file_states(const struct mds *mds);
struct file_state *file_state_find(const struct mds *mds, uint64_t share, uint64_t inode);
struct file_state *file_state_get(struct mds *mds, const wire_handle *file);
void file_state_tidy(struct mds *mds, struct file_state *state);
/* Drops one of its references. */
void file_state_let_go(struct mds *mds, const wire_handle *file);

bool tokens_in_the_way(const struct request *request);
/* Whether any head has TOKEN_MODIFY. */
bool tokens_being_modified(const struct mds *mds, const wire_handle *file);
bool tokens_cover_write(const struct request *request, const wire_handle *file, struct range blocks);

/* Returns when nothing is in the way of the request's claims, or the server stops; or false, if a head has
 * deferred its return. */
bool tokens_recall(struct request *request);
/* Sends every head that is connected a recall that concerns no one file, and waits. False unless each head
 * that has a session has answered. */
bool tokens_ask_all(struct mds *mds, const wire_recall *recall);
/* Has the heads that are connected bring what is stable in their logs, and waits until `deadline` at most. */
void tokens_recall_logs(struct mds *mds, uint64_t deadline);

/* Takes every token for these files from every head, with a warning or with none. It waits for no lease. */
void tokens_take_back(struct mds *mds, const wire_handle *files, size_t count, uint32_t warning);
/* Turns the claims into the reply's grants. */
void tokens_grant(struct request *request);

void tokens_returned(struct session *session, uint64_t recall);
void tokens_deferred(struct session *session, uint64_t recall);
void tokens_released(struct session *session, const wire_release *release);

/* Gives up waiting for the session's recalls. Whoever sent them looks again. */
void tokens_abandon_recalls(struct session *session);

/* When the session's oldest outstanding recall was sent, or NEVER. */
uint64_t tokens_oldest_recall(const struct session *session);
void tokens_forget(struct session *session);
void tokens_restore(struct session *session, const wire_holding *holding);

/* Asserts TOKEN1 and TOKEN2, for every file. */
void tokens_verify_exclusion(const struct mds *mds);
