/* The configuration as compressed SQL statements, which takes two thirds of the room of its compressed image.
 */
#pragma once

#include <stddef.h>

#include "appliance/config/config.h"

/* Free the result. Without `with_exports`, the earlier generations that a rollback needs are left out. */
void *config_dump(struct config *config, bool with_exports, size_t *size);

/* The configuration that was dumped, with its schema brought up to date; or NULL. */
struct config *config_undump(const void *dump, size_t size, struct refusal *refusal);
