/* `fs check` on a view: the store, and then each share and snapshot. A share is screened whole, and each
 * snapshot against the next newer one. Only what the screen doubts is audited.
 */
#pragma once

#include "mds/check/audit.h"
#include "mds/core/server.h"
#include "rpc/session.h"

/* The numbers of its outcome. After them come the trees in which it has found faults. */
enum { INSPECTED_FAULTS, INSPECTED_INODES, INSPECTED_TREES };

/* WORK_CHECK. The outcome's text is the report. -EUCLEAN if it has found faults. */
int inspect_filesystem(struct mds *view, struct pace *pace, wire_outcome *outcome);

/* Is shown each audit that has found faults, and returns whether to go on. */
typedef bool audit_visitor(void *context, struct audit *audit);

/* Within a transaction that has changed nothing: screens a tree, and audits the objects in doubt, as many at
 * a time as memory allows. Returns whether the screen has had doubts. `visit` may be NULL. */
bool inspect_tree(struct mds *mds, uint64_t tree, struct report *report, struct pace *pace,
                  audit_visitor *visit, void *context);
