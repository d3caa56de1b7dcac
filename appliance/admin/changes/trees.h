/* The trees of files behind shares. A tree is made only for a change that has passed every check, and is
 * there before any head serves it. One whose share an import or a rollback took away stays, and comes back
 * with it. */
#pragma once

#include "appliance/admin/call/call.h"

/* The shares that the call's edit has added, and that need a tree. */
json_t *trees_wanted(struct call *call);

/* For call_change_providing: gives each of them a tree, unless it has one from before. */
bool trees_make(struct call *call);

/* In an edit that reads an export: takes a new share for one that goes, if it has the name that this one had.
 * It refuses if another share has that name by now. */
bool trees_recognise(struct call *call);
/* For call_change_providing: renames the trees whose shares the edit has renamed. */
bool trees_rename(struct call *call);

/* After a refused change: removes the trees that the call made, and gives the renamed ones their names back.
 * Returns false, and keeps the refusal. */
bool trees_discard(struct call *call);

/* In an answer of call_show_share. */
int64_t trees_count_files(const json_t *tree);
