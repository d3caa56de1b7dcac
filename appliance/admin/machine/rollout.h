/* The rolling update: each head in turn installs an update and restarts, while the others serve.
 *
 *   waiting -> installing -> restarting -> done
 *                  \-------------\-------> failed
 *
 * U1. The plan is the table "rollout", and each head takes its own steps, so it outlives any restart.
 * U2. A head begins when all before it are done, and restarts only while every head serves.
 * U3. A head that fails, or falls back to its old system, stops the update: the rest keep theirs.
 */
#pragma once

#include <stdbool.h>

bool rollout_init(void);
