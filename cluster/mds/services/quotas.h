/* Quotas.
 *
 * QUOTA1. For each account, what it uses and what heads have reserved stay within its hard limit.
 * QUOTA2. A head accepts a write only against a reservation, and says what it has spent after the commit.
 * QUOTA3. A reservation lasts until it is spent, or its head is evicted: then no write of that head can be
 *         committed.
 *
 * Reservations live in memory, and heads report theirs to a new server.
 */
#pragma once

#include "mds/core/request.h"

/* ---- Within a transaction. All are free for a file that is not FILE_LIMITED. ---- */

/* -EDQUOT unless the file's accounts have room for so much more. */
int quota_admit(struct request *request, const wire_attributes *file, uint64_t blocks, uint64_t files);
/* The same for the accounts that a file gains with another owner or group. */
int quota_admit_move(struct request *request, const wire_attributes *before, const wire_attributes *after);
/* Starts or ends the grace times. */
int quota_review(struct request *request, const wire_attributes *file);
/* Lowers an answer about free space to what the caller's quotas leave. */
int quota_limit_usage(struct request *request, uint64_t share, wire_usage *usage);

void quotas_reserve(struct session *session, const wire_quota_reservation *reservation);
void quotas_spent(struct session *session, const wire_quota_reservation *reservation);
void quotas_forget(struct session *session);
bool quotas_outstanding(struct mds *mds, uint64_t share);
uint64_t quotas_reserved(struct mds *mds, uint64_t share, uint64_t account);

static inline struct key quota_key(uint64_t share, uint64_t account)
{
    return (struct key){share, KIND_QUOTA, account};
}

/* An account's limits, and what it uses. */
struct standing {
    struct quota_record quota;
    struct usage_record usage;
    bool limited;
};

int quota_standing(struct mds *mds, uint64_t share, uint64_t account, struct standing *standing);

handler handle_grant_quota;
