/* Owners, modes, times, DOS attributes and extended attributes. */
#pragma once

#include "share.h"

/* The device and inode numbers are the same on every head, so CTDB sees one file where there is one. */
void attributes_to_stat(const struct lernas_attributes *attributes, SMB_STRUCT_STAT *status);

/* What Samba makes of those two numbers. */
struct file_id attributes_file_id(const struct lernas_handle *file);
