/* The bursts that the ransomware guard has entered. */
#pragma once

#include <stdio.h>

#include "appliance/config/rows.h"

/* The sentence of a warning for a row of bursts; NULL unless it is open. */
json_t *bursts_warning(const json_t *burst);

void bursts_write_metrics(FILE *out);
