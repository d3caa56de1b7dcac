/* Repairing what an audit has found. Nothing that holds a file's data is thrown away if an inode can be made
 * for it. A pass repairs one sort of fault, since each sort changes what the audit knows of the next.
 */
#pragma once

#include "mds/check/audit.h"

/* In the audit's transaction: repairs as much as one transaction takes, and counts it. */
int audit_repair(struct audit *audit, struct request *request, unsigned *repaired);
