/* Ganesha's object for a file: its lernas handle, which is also its NFS handle, and nothing else. */
#pragma once

#include "session.h"

struct fsal_obj_handle *object_new(const struct lernas_attributes *file);

/* To a client, each share is a filesystem, and so is each snapshot. */
fsal_fsid_t object_fsid(const struct lernas_handle *file);

const struct lernas_handle *handle_of(const struct fsal_obj_handle *object);

/* Begins the table of operations that all objects share, and returns it to be filled (operations.h). */
struct fsal_obj_ops *object_init_operations(void);
