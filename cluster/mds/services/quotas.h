/* Quotas.
 *
 * QUOTA1. For each account, what it uses and what heads have reserved stay within its hard limit.
 * QUOTA2. A head accepts a write only against a reservation, and says what it has spent after the commit.
 * QUOTA3. A reservation lasts until it is spent, or its head is evicted: then no write of that head can be
 *         committed.
 *
 * Reservations live in memory, and heads report theirs to a new server. One is of a share, an owner, a group
 * and a chain of directory quotas. A head of level 1 does not know the last: its writes count, and pass them.
 */
#pragma once

#include "mds/core/request.h"
#include "mds/services/standings.h"

/* ---- Within a transaction. All are free for a file that is not FILE_LIMITED. ---- */

/* -EDQUOT unless the file's accounts have room for so much more. */
int quota_admit(struct request *request, const wire_attributes *file, uint64_t blocks, uint64_t files);
/* The same for the accounts that a file gains with another owner or group. */
int quota_admit_move(struct request *request, const wire_attributes *before, const wire_attributes *after);
/* When something has been moved from one directory quota to another, either of which may be 0: -EDQUOT if
 * any that it has entered is now past a limit. */
int quota_admit_entry(struct request *request, uint64_t share, uint32_t from, uint32_t to);
/* Starts or ends the grace times. */
int quota_review(struct request *request, const wire_attributes *file);
/* Lowers an answer about free space to what the quotas of the caller, and around the call's file, leave. */
int quota_limit_usage(struct request *request, const struct share *share, wire_usage *usage);
uint64_t quotas_reserved(struct mds *mds, uint64_t share, const struct standing *standing);

/* ---- At any time ---- */

void quotas_reserve(struct session *session, const wire_quota_reservation *reservation);
void quotas_spent(struct session *session, const wire_quota_reservation *reservation);
void quotas_forget(struct session *session);
bool quotas_outstanding(struct mds *mds, uint64_t share);

handler handle_grant_quota;
