/* Exactly once, for a file server's clients. A server that has changed a name may be lost before it answers,
 * and its client then sends the request to the successor. A receipt tells that one that the request was done.
 *
 * RECEIPT1. A receipt is written in the transaction of its change.
 * RECEIPT2. A session keeps its latest RECEIPTS_KEPT for each client, and overwrites no other session's. So
 *           the successor's work takes none away.
 * RECEIPT3. A receipt goes RECEIPT_SECONDS after it was written. Nothing but a needless error rests on that
 *           clock, or on a receipt that format 1 or a full filesystem has no room for.
 */
#pragma once

#include "mds/core/request.h"

enum { RECEIPTS_KEPT = 64, RECEIPT_SECONDS = 600 };

/* If the request's call has one. */
int receipts_record(struct request *request);
/* Outside a transaction. */
void receipts_expire(struct mds *mds);

handler handle_receipts;
