/* The path and serial number under which this head last saw each disk. A disk that has failed tells neither,
 * so they are kept in the state directory. */
#pragma once

#include "appliance/config/rows.h"

/* From lernasd's status. */
void disk_names_learn(const json_t *status);

/* "path" and "serial", of which a file has none; or NULL. */
const json_t *disk_names_of(const json_t *filesystem, int64_t number);
