/* ACLs, between Ganesha's form and the core's. Both are NFSv4's. */
#pragma once

#include "session.h"

/* The caller owns a reference to `acl`. */
int acl_load(const struct lernas_handle *file, fsal_acl_t **acl);

/* NULL is the empty ACL. -ENOTSUP for audit and alarm entries, -EINVAL for an unknown name. */
int acl_store(const struct lernas_handle *file, const fsal_acl_t *acl);
