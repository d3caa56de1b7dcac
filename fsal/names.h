/* Directories and the names in them. */
#pragma once

#include "session.h"

/* Makes a file of the type in `creation.mode`, with the attributes in `initial`, or leaves none. `exclusive`:
 * its client would take a name that is there for an error. */
int names_create(struct fsal_obj_handle *directory, const char *name, struct lernas_creation creation,
                 bool exclusive, const struct fsal_attrlist *initial, struct lernas_attributes *created);
