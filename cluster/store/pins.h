/* The store's side of VIEW1 and VIEW2. */
#pragma once

#include "store/internal.h"

/* For a node that could now be reused: true if a pinned root may need it. It is then reused later. */
bool pins_spare(struct store *store, const struct retired_node *node);
void pins_void(struct store *store);
