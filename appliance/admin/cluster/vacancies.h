/* A recovery leaves a vacancy for each head that was lost, and a removal may. A head that joins fills one,
 * and so becomes the home of its service addresses and takes its rank among the preferred metadata servers.
 */
#pragma once

#include "appliance/config/config.h"

/* Before a head is deleted, or with NULL all are. */
bool vacancies_open(struct config *config, const char *name, struct refusal *refusal);

/* Gives a new head the vacancy of its name, or else of its address, or else the first. There may be none. */
bool vacancies_fill(struct config *config, const char *name, const char *address, struct refusal *refusal);
