/* Ganesha's object for a file: its lernas handle, which is also its NFS handle, and nothing else. */
#pragma once

#include "session.h"

/* `attributes`, which may be NULL, receives those of the file. */
fsal_status_t object_new(const struct lernas_attributes *file, struct fsal_obj_handle **object,
                         struct fsal_attrlist *attributes);

const struct lernas_handle *handle_of(const struct fsal_obj_handle *object);

/* Gathers the table of operations. Each file below adds its own. */
void object_init_operations(void);
void attributes_add_operations(struct fsal_obj_ops *operations);
void data_add_operations(struct fsal_obj_ops *operations);
void locks_add_operations(struct fsal_obj_ops *operations);
void names_add_operations(struct fsal_obj_ops *operations);
void opens_add_operations(struct fsal_obj_ops *operations);
void xattrs_add_operations(struct fsal_obj_ops *operations);
