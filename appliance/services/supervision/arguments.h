/* Command lines whose length is known only at run time, built as lists of texts. */
#pragma once

#include "appliance/config/rows.h"
#include "appliance/services/supervision/process.h"

/* The texts of `list`, which must outlive them, and then NULL. Free the array. */
const char **arguments_from(const json_t *list);

/* The path of one of lernas's own programs. */
json_t *arguments_program(const char *name);

/* Calls process_keep_running or process_run_once with `words`, which it takes over. */
bool arguments_run(bool (*run)(struct process *, const char *const *), struct process *process,
                   json_t *words);
