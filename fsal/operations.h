/* An object's table of operations, filled a subject at a time. Each function is in the file of its name. */
#pragma once

struct fsal_obj_ops;

void attributes_add_operations(struct fsal_obj_ops *operations);
void data_add_operations(struct fsal_obj_ops *operations);
void delegations_add_operations(struct fsal_obj_ops *operations);
void locks_add_operations(struct fsal_obj_ops *operations);
void names_add_operations(struct fsal_obj_ops *operations);
void opens_add_operations(struct fsal_obj_ops *operations);
void xattrs_add_operations(struct fsal_obj_ops *operations);
