/* Running another program to its end. */
#pragma once

#include <stdbool.h>

#include "appliance/config/refusal.h"

#define TOOL(...) ((const char *const[]){__VA_ARGS__, NULL})

/* `input` and `output` may be NULL; free the output. If the program fails, the refusal is what it complained
 * of. */
bool tool_run(const char *const *command, const char *input, char **output, struct refusal *refusal);

/* Gives ip(8) some lines, in the network namespace of that name, or with NULL in this one. */
bool tool_ip(const char *netns, struct refusal *refusal, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
