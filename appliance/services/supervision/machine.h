/* The machine beneath a head: its network, iSCSI, updates and power. Only the appliance's image has a tool
 * that sets these; on any other system they are its administrator's. */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

#define MACHINE_TOOL "/usr/lib/lernas/image/machine"

bool machine_is_image(struct refusal *refusal);

/* Runs the tool for an operation and waits, so the event loop must not call it. Returns the lines that the
 * tool printed. */
json_t *machine_run(const char *operation, json_t *arguments, struct refusal *refusal);

/* Likewise for any command. Its last line is the reason if it fails. */
json_t *machine_run_command(const char *const *command, struct refusal *refusal);

/* In each iteration: starts the commands that other threads have asked for (MANAGER2). */
void machine_start_jobs(void);
