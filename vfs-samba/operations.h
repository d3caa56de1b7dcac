/* Samba's table of operations, filled a subject at a time. Each function is in the file of its name. */
#pragma once

struct vfs_fn_pointers;

void connect_operations(struct vfs_fn_pointers *table);
void share_operations(struct vfs_fn_pointers *table);
void paths_operations(struct vfs_fn_pointers *table);
void create_operations(struct vfs_fn_pointers *table);
void open_operations(struct vfs_fn_pointers *table);
void files_operations(struct vfs_fn_pointers *table);
void names_operations(struct vfs_fn_pointers *table);
void listing_operations(struct vfs_fn_pointers *table);
void attributes_operations(struct vfs_fn_pointers *table);
void acl_operations(struct vfs_fn_pointers *table);
void data_operations(struct vfs_fn_pointers *table);
void copy_operations(struct vfs_fn_pointers *table);
void durable_operations(struct vfs_fn_pointers *table);
void streams_operations(struct vfs_fn_pointers *table);
void snapshots_operations(struct vfs_fn_pointers *table);
void locks_operations(struct vfs_fn_pointers *table);
