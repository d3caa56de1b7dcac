/* The steps that a server's store and a view have in common. */
#pragma once

#include "store/internal.h"

/* It takes `cache`, which may be NULL. */
struct store *store_new(struct volume *volume, struct node_cache *cache);
/* Makes it the store of that root, without the journal. */
int store_load(struct store *store, const struct root *root);
void store_free(struct store *store);
