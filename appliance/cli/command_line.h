/* A command line, read by a table of operations. Its help, completion and manual come from the same table. */
#pragma once

#include <stdio.h>

#include "appliance/cli/program.h"

enum { EXIT_MISUSE = 2 };

struct command {
    const struct operation *operation;
    json_t *arguments; /* checked and typed */
    bool json;
};

/* `words` ends with NULL. This returns only with a command to run: it answers --help, --complete WORD... and
 * --manual itself, and reports misuse. A document is read from its file, and a secret that is "-", or is
 * needed and missing, from standard input or the terminal. */
struct command command_read(const struct program *program, char **words);

/* Prints a refusal, and returns the exit status that goes with it. */
int command_refused(const struct program *program, const struct command *command,
                    const struct refusal *refusal);
