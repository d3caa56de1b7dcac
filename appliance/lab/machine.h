/* A lab head as a machine: a set of namespaces in a control group, with a power switch and a console. */
#pragma once

#include "appliance/lab/lab.h"

bool machine_running(struct lab *lab, const struct lab_head *head);
bool machine_power_on(struct lab *lab, const struct lab_head *head);

/* The cable goes first, so that nobody is told. */
bool machine_power_off(struct lab *lab, const struct lab_head *head);

/* Gives a head that is off a blank boot disk. */
bool machine_wipe(struct lab *lab, const struct lab_head *head);

/* Begins a clean shutdown. */
void machine_shut_down(struct lab *lab, const struct lab_head *head);

/* Runs a command on a head or on "client", and returns its exit status; or -1, having refused. */
int machine_exec(struct lab *lab, const char *where, char **command);

/* Runs `lernas WORDS --json` on a head, as an administrator would, and returns its result or NULL.
 * `input` may be NULL. */
json_t *machine_lernas(struct lab *lab, const struct lab_head *head, const char *const *words,
                       const char *input);
