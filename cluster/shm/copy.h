/* Copying a block and summing it in one pass, so that the arithmetic hides in the wait for memory. */
#pragma once

#include "base/checksum.h"

/* Returns the checksum of what it has stored, even if the source changed meanwhile. */
uint64_t copy_block(void *target, const void *source);
