/* libfuse's table of operations, filled a subject at a time. Each function is in the file of its name. */
#pragma once

#include <fuse_lowlevel.h>

void attributes_add_operations(struct fuse_lowlevel_ops *operations);
void files_add_operations(struct fuse_lowlevel_ops *operations);
void locks_add_operations(struct fuse_lowlevel_ops *operations);
void names_add_operations(struct fuse_lowlevel_ops *operations);
void nodes_add_operations(struct fuse_lowlevel_ops *operations);
void xattrs_add_operations(struct fuse_lowlevel_ops *operations);
