/* A file's attributes, between Ganesha's form and the core's. */
#pragma once

#include "session.h"

/* What comes with every answer. The ACL comes when asked for. */
#define ATTRIBUTES_ALWAYS (ATTRS_POSIX | ATTR_CREATION | ATTR_GENERATION)

/* To a client, each share is a filesystem, and so is each snapshot. */
fsal_fsid_t attributes_fsid(const struct lernas_handle *file);

int attributes_report(const struct lernas_attributes *file, struct fsal_attrlist *attributes);

/* Sets those of `values` that are in `mask`, for the caller, whose right to set the size has been checked.
 * `file` must name the file, and is brought up to date. */
int attributes_apply(struct lernas_attributes *file, attrmask_t mask, const struct fsal_attrlist *values);
