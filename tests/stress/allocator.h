/* Takes the place of the C library's allocator, for the whole process. */
#pragma once

#include <stdbool.h>

/* Asked before each allocation, while it is set. */
extern bool (*allocation_fails)(void);

/* Made, and not yet freed. */
extern long allocations_held;
