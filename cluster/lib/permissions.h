/* Rights and ACLs. */
#pragma once

#include "acl/access.h"
#include "convert.h"

/* The rights that `who` has. BLOB_GONE if the file's ACL has changed since `file` was read. */
int rights_of(struct lernas *session, const struct lernas_identity *who, const wire_attributes *file,
              uint32_t *rights);

/* Reads attributes and rights that belong together. */
int attributes_with_rights(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *file, wire_attributes *attributes, uint32_t *rights);
