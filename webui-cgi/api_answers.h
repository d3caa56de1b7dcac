/* The shapes of the operations' answers, as OpenAPI 3.0 schemas. api_answers.def describes them. An operation
 * that it does not name gets a shape from its row of the table: a change's, or a list of its columns. */
#pragma once

#include "appliance/protocol/operations.h"

/* A new object with each shared schema under its name, for the document's components. */
json_t *api_answers_schemas(void);

/* A new schema that refers to one of those. */
json_t *api_answers_reference(const char *name);

/* A new schema for all that the operation may answer when it is not refused. */
json_t *api_answers_of(const struct operation *operation);
