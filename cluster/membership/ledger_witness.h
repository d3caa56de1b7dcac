/* The witness: a third memory, on the shared disk, for the ledger of two heads (LEDGER4).
 *
 * It holds a mark for each head, not the entries. A head that goes on alone writes its own mark and then
 * reads the other's, so of two that both try, at least one learns of the other. A head that finds itself
 * behind waits for the other, and never serves an old configuration.
 */
#pragma once

#include "membership/ledger.h"
#include "rpc/membership.h"

struct ledger_witness {
    /* Makes `own` durable, and then reads the other head's mark: zero if it never wrote one. */
    int (*exchange)(struct ledger_witness *witness, const ledger_mark *own, ledger_mark *other);
};

/* Gives the ledger a witness, or with NULL takes it away. */
void ledger_set_witness(struct ledger *ledger, struct ledger_witness *witness);
