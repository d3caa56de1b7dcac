/* The part of the configuration file that has the shares' gates and who holds privileges. */
#pragma once

#include <jansson.h>

#include "head/head.h"

/* Fills in `config->admissions`, to be freed whatever the result. */
int admissions_read(const json_t *document, struct head_config *config, char reason[REASON_MAX]);
