/* The audit of a share's directory quotas, and their repair: DIRQUOTA1, DIRQUOTA2 and RECOUNT1. */
#pragma once

#include "mds/check/audit.h"

/* Whether the file breaks RECOUNT1. It reads the file's directory. */
bool quota_is_misplaced(struct mds *mds, const wire_attributes *file);
int quota_repair_place(struct request *request, wire_attributes *file);

/* For the screen, of an item in which a tree differs from its base. One of the two may be NULL. False if the
 * file is misplaced, or if the files that the trees share may be so by now. */
bool quota_screen_item(struct mds *mds, uint64_t tree, const struct item *before, const struct item *after);

/* The audit shows these every record, and then every inode. The first is false for a malformed one. */
bool quota_audit_record(struct audit *audit, const struct item *item);
void quota_audit_inode(struct audit *audit, uint64_t number, const struct inode_record *inode);
void quota_audit_settle(struct audit *audit);
void quota_audit_fini(struct audit *audit);

/* Adds what it has repaired to `*count`. Usage comes right from the inside out, a level in each round. */
int quota_audit_repair(struct audit *audit, unsigned *count);
