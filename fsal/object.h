/* Ganesha's object for a file: its lernas handle, which is also its NFS handle, and nothing else. */
#pragma once

#include "session.h"

/* `attributes`, which may be NULL, receives those of the file. */
fsal_status_t object_new(const struct lernas_attributes *file, struct fsal_obj_handle **object,
                         struct fsal_attrlist *attributes);

const struct lernas_handle *handle_of(const struct fsal_obj_handle *object);

/* Fills the table of operations that all objects share. */
void object_init_operations(void);
