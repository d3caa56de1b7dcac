/* What is amiss with the cluster, apart from its volumes. The status shows each warning, and an event is
 * logged when one comes and when it goes. */
#pragma once

#include "appliance/config/rows.h"

/* A new list of {subject, level, sentence, mend}. "mend" names the operation with which to begin. */
json_t *warnings_of_cluster(void);
