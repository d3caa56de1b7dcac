/* Carrying out the journal's operations on the trees of a root. */
#pragma once

#include "store/internal.h"

/* Outside a transaction. -EBADMSG if one is malformed, or does not fit. */
int replay(struct store *store, const struct bytes *operations);
