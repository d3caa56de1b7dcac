/* A bar on the terminal's last line, for as long as an operation runs. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* Whether there is a person to see it: a pipe or a file gets only the result. */
bool progress_wanted(void);

/* `progress` is as protocol/client.h describes it. */
void progress_draw(const json_t *progress);
void progress_erase(void);
