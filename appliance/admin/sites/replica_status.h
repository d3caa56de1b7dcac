/* How replicas are, as any head can tell from the reports: for their list, warnings and metrics. */
#pragma once

#include <stdio.h>

#include "appliance/config/rows.h"

/* A new list of the rows of "replica list". */
json_t *replica_status_list(void);

/* The sentence of a warning for one of those rows, or NULL. It stays the same while the replica falls further
 * behind, since each new one is an event. */
json_t *replica_status_warning(const json_t *row);

void replica_status_write_metrics(FILE *out);
