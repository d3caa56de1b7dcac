/* Tokens: which head may cache what.
 *
 * T1. TOKEN_STAT on one head excludes TOKEN_MODIFY on any other. Many heads may have either.
 * T2. A block's write token excludes every other head's token for it.
 * T3. A head's own request recalls nothing from it, and grants it TOKEN_MODIFY on what it changed. So another
 * head can learn of the change only by a recall, which waits in line behind the reply (R3). T4. Recalls are
 * sent only under a file's name lock, so nothing is granted while one is outstanding. T5. A head may have
 * less than the server believes, never more. T6. A file without names lives while any head holds it, or a pin
 * does.
 */
#pragma once

#include "common/lock_set.h"
#include "common/token_set.h"
#include "mds/core/request.h"

/* Exists while a file has holders, locks or keepers. */
struct file_state {
    struct table_entry entry;
    struct list holders;
    struct lock_set locks;
    unsigned pin_count; /* the server's own requests that need it to stay */
};

struct file_state *file_state_find(const struct mds *mds, uint64_t share, uint64_t inode);
struct file_state *file_state_get(struct mds *mds, const wire_handle *file);
void file_state_tidy(struct mds *mds, struct file_state *state);
/* Takes one keeper away. */
void file_state_let_go(struct mds *mds, const wire_handle *file);

bool tokens_in_the_way(const struct request *request);
bool tokens_cover_write(const struct request *request, const wire_handle *file, struct range blocks);

/* Returns when nothing is in the way of the request's claims, or the server stops; or false, if a head has
 * deferred its return. */
bool tokens_recall(struct request *request);
/* Sends every head that is connected a recall that concerns no one file, and waits. False unless each head
 * that has a session has answered. */
bool tokens_ask_all(struct mds *mds, const wire_recall *recall);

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
