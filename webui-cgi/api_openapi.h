/* The API's description in OpenAPI 3.0, made from the table of operations. */
#pragma once

#include <jansson.h>

/* A new document. */
json_t *api_openapi(void);
