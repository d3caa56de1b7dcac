/* What the catalog keeps for the clients of lost file servers: pins, and receipts. */
#pragma once

#include "mds/core/server.h"
#include "store/report.h"

/* Outside a transaction. */
void audit_pins(struct mds *mds, struct report *report);
void audit_receipts(struct mds *mds, struct report *report);
