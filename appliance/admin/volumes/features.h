/* The features of the on-disk format, of which format 2 is one. */
#pragma once

#include "appliance/config/rows.h"

/* A new text that says how to convert a filesystem of format 1, as the heads' releases stand. */
json_t *features_conversion_advice(const char *filesystem);
