/* The rules for shares. */
#pragma once

#include "appliance/config/checks.h"

bool check_share(const struct check *check);

/* That the list in `column` has only NFS security flavours which the share `name` can take. */
bool check_flavours(const struct check *check, const char *column, const char *field, const char *name);
