/* Atomic appends and transactions. Here a transaction is only a list of what it has read and what it will
 * write. */
#pragma once

#include "convert.h"

/* A read for which lernasd checks the rights of `who`, and whose bytes come in its reply. */
ssize_t read_checked(struct lernas *session, const struct lernas_identity *who, wire_access access,
                     void *data);
