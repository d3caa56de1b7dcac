/* A ledger's store in one local file, checksummed and replaced by rename. PATH.room keeps space for that. */
#pragma once

#include "membership/ledger.h"

/* The file need not exist yet, but its directory must. */
struct ledger_store *ledger_file_open(const char *path);
void ledger_file_close(struct ledger_store *store);
