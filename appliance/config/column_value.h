/* What follows a key in the configuration's text, read as a value of that key's column. */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

/* `column` is a row of sqlite's table_info. With `verbatim`, the text has neither quotes nor remarks. Returns
 * a new value, or NULL if it is refused. */
json_t *column_value_read(const json_t *column, const char *text, bool verbatim, struct refusal *refusal);
