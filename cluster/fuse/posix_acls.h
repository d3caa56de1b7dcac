/* POSIX ACLs, as Linux's tools read and write them. docs/internals/fuse-client.md gives the reasons.
 *
 * A file has one ACL, the core's. Setting a POSIX ACL converts it (acl/posix.h), and an ACL that matches one
 * is shown as that. Any other is foreign: reading it here gives -EOPNOTSUPP, and setting replaces all of it.
 */
#pragma once

#include "base/bytes.h"
#include "request.h"

bool posix_acls_is_xattr(const char *name);

/* These follow the conventions of getxattr(2). Listing appends the names, each with its NUL. */
int posix_acls_list(const struct lernas_handle *file, struct bytes *names);
int posix_acls_get(const struct lernas_handle *file, const char *name, struct bytes *value);
int posix_acls_set(const struct lernas_identity *who, const struct lernas_handle *file, const char *name,
                   const char *value, size_t size);
int posix_acls_remove(const struct lernas_identity *who, const struct lernas_handle *file, const char *name);

/* After the file's ACL has been set in another way, so that it withholds nothing. */
int posix_acls_note_whole(const struct lernas_handle *file);

/* Whether they say all that the file's ACL does. */
bool posix_acls_suffice(const struct lernas_attributes *file);

/* The mode that the mount shows, and lernas_setattr for such a mode: its group bits are the mask, if any. */
uint32_t posix_acls_mode(const struct lernas_attributes *file);
int posix_acls_setattr(const struct lernas_identity *who, const struct lernas_handle *file, uint32_t fields,
                       const struct lernas_attributes *values, struct lernas_attributes *result);
