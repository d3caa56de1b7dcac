/* What the files about the domain share: its row, lernas-domain, and what the heads report. */
#pragma once

#include "appliance/admin/call/call.h"

/* The row of "domains" in force for the call; or NULL, having refused. */
json_t *domain_need(struct call *call);

/* Runs a verb of lernas-domain on the files in `directory`. `last` is its last argument, or NULL. */
bool domain_tool_run_in(struct call *call, const char *verb, const char *directory, const json_t *domain,
                        const char *last);

/* The same on a private copy of the row's files, and the argument "password" if there is one. What a join or
 * a preparation has made is left in `domain`. */
bool domain_tool_run(struct call *call, const char *verb, json_t *domain, const char *last);

/* The first head in the quorum whose release neither takes up a password nor admits trusted domains; or NULL.
 * It lasts until the lock is given up, as the next does. */
const char *domain_older_head(void);

/* The first text that a head in the quorum reports in that field; or NULL. */
const char *domain_reported(const char *field);
