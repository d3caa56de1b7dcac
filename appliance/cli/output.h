/* An operation's result, printed by its shape: a message or a text as it is, a list as a table, and any other
 * object field by field. */
#pragma once

#include "appliance/cli/command_line.h"

/* Returns the exit status: a result may say that it has "failed". */
int output_result(const struct command *command, json_t *result);

/* `columns` names the fields, as in struct operation. */
void output_table(const json_t *rows, const char *columns);

/* The result of "status", for people. */
void output_status(const json_t *status);
