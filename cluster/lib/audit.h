/* The library's part in the file audit: it knows for whom a call is made, and sees the reads that no head
 * does.
 */
#pragma once

#include "convert.h"

/* None if the file's share is not audited. */
wire_origin audit_origin(struct lernas *session, const struct lernas_identity *who, const wire_handle *file);

/* Before a write; and after a read. */
void audit_write(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                 bool from_start);
void audit_read(struct lernas *session, const struct lernas_handle *file);

/* Notes a refusal if `result` is one, and returns it. `name` may be NULL. */
int audit_outcome(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                  const char *name, int result);
