/* The long names that files keep (common/long_name.h), within a transaction. */
#pragma once

#include "common/long_name.h"
#include "mds/core/inodes.h"

/* What SMB clients call the file's entry: its long name if it keeps one, or else the entry itself. */
void long_name_read(struct mds *mds, const wire_attributes *file, const char *entry,
                    char name[LERNAS_LONG_NAME_MAX + 1]);

/* Has the file keep `name`, if that is long. The caller saves the file. */
int long_name_store(struct mds *mds, wire_attributes *file, const char *name);
