/* What makes a history's volume like one that has been in use: more metadata than the caches hold, mass
 * deletions, a conversion from format 1, and checks, all beside the actors and amid the faults. */
#pragma once

#include "story.h"

/* Before the cluster is up: the seed chooses the format and the size of the node caches. */
void aging_plan(void);
/* For some seeds, lays down many files. */
void aging_prepare(wire_handle root);
/* Until the actors are done. With `checks`, `fs check` runs meanwhile, and must find nothing. */
void aging_start(bool checks);
void aging_verify(void);
