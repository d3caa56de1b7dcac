/* The core's attributes as Samba's stat structure. */
#pragma once

#include "samba.h"

#include "lernas.h"

/* The device and inode numbers are the same on every head, so CTDB sees one file where there is one. */
void stat_of_file(const struct lernas_attributes *attributes, SMB_STRUCT_STAT *status);

/* What Samba makes of those two numbers. */
struct file_id stat_file_id(const struct lernas_handle *file);

void stat_of_stream(const struct lernas_attributes *base, const struct lernas_attributes *stream,
                    SMB_STRUCT_STAT *status);
