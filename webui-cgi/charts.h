/* The dashboard's charts, as lines for SVG to draw. */
#pragma once

#include <jansson.h>

/* The models for templates/dashboard.html, from the result of "traffic". */
json_t *charts_model(const json_t *samples);
