/* The rules of a field, told before they are broken. A parameter's type gives its unit, and a table here its
 * range or spelling. lernas-manager alone judges a value: tests/web/test_forms.py holds the two together. */
#pragma once

#include "appliance/protocol/operations.h"

/* For templates/field.html: the "rule" in words, and the "range" and "pattern" for the browser to check.
 * Each is empty if there is none, and all are if `parameter` is NULL. */
json_t *constraints_model(const struct operation *operation, const struct parameter *parameter);
