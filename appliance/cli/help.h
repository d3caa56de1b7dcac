/* What a table of operations says about itself. */
#pragma once

#include <stdio.h>

#include "appliance/cli/program.h"

/* Whether the operation's name is `group`, or starts with that word. Every name is in the group "". */
bool help_in_group(const struct operation *operation, const char *group);

void help_group(FILE *out, const struct program *program, const char *group);
void help_operation(FILE *out, const struct program *program, const struct operation *operation);

/* The words that could follow `words`, one a line. */
void help_complete(const struct program *program, char **words);

/* The program's part of the manual page, in roff. */
void help_manual(const struct program *program);
