/* Doing one thing to each of the files that were ticked: "restore", "undelete", "owner", "access" or "quota".
 * A choice is the arguments for one file. The manager judges them as it does any others. */
#pragma once

#include "files_place.h"

/* Takes over the arguments, and gives the value of a box or a button, which no browser alters. A "label"
 * among them is only shown. */
json_t *files_choice(json_t *arguments);

/* [{action, label}], for those of the names that the user may run. They end with NULL. */
json_t *files_action_buttons(const struct files_place *place, const char *const *names);

/* Answers a POST: asks what else the action needs, or does it and tells how each file has fared. */
void files_action_serve(const struct files_place *place);
