/* A file's attributes, between Ganesha's form and the core's. */
#pragma once

#include "session.h"

/* What comes with every answer. The ACL comes when asked for. */
#define ATTRIBUTES_ALWAYS (ATTRS_POSIX | ATTR_CREATION | ATTR_GENERATION)

int attributes_report(const struct lernas_attributes *file, struct fsal_attrlist *attributes);

/* The answer to a lookup or a create: a new object, and the file's attributes unless `attributes` is NULL. */
fsal_status_t attributes_report_with_object(const struct lernas_attributes *file,
                                            struct fsal_obj_handle **object,
                                            struct fsal_attrlist *attributes);

/* Sets those of `values` that are in `mask`, for the caller, whose right to set the size has been checked.
 * `file` must name the file, and is brought up to date. */
int attributes_apply(struct lernas_attributes *file, attrmask_t mask, const struct fsal_attrlist *values);
