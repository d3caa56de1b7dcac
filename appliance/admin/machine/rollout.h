/* The rolling update: each head in turn installs an update and restarts, while the others serve.
 *
 *   waiting -> installing -> restarting -> done
 *                  \-------------\-------> failed
 *
 * ROLLOUT1. The plan is the table "rollout", and each head takes its own steps, so the update survives any
 *           restart.
 * ROLLOUT2. A head begins when all before it are done, and restarts only while every head serves.
 * ROLLOUT3. A head that fails, or falls back to its old system, stops the update: the heads after it keep
 *           their old system.
 */
#pragma once

#include <stdbool.h>

bool rollout_init(void);
