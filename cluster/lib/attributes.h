/* A file's attributes, and free space. */
#pragma once

#include "convert.h"

void attributes_from_wire(const wire_attributes *wire, struct lernas_attributes *attributes);

/* From the shared cache, or else from lernasd. */
int attributes_get(struct lernas *session, const struct lernas_handle *file, wire_attributes *attributes);
