/* Sizes and durations in forms. The command line takes a bare number for bytes or seconds. Nobody who types
 * 30 into a form means that, so a form asks. */
#pragma once

#include <stdint.h>

#include "appliance/protocol/operations.h"

/* False, with a refusal, if the parameter has a unit and `text` is a number other than 0 without one. */
bool units_check(const struct parameter *parameter, const char *text, struct refusal *refusal);

/* How to write a value; "" if the parameter has no unit. */
const char *units_hint(const struct parameter *parameter);

/* The number as one would type it for the parameter. Unlike a table's cell, it is never rounded. */
json_t *units_exact(const struct parameter *parameter, uint64_t number);
