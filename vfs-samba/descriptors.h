/* Between a security descriptor and the core's ACL. */
#pragma once

#include "samba.h"

#include "lernas.h"

/* NULL if there is no memory. */
struct security_descriptor *descriptor_from_core(TALLOC_CTX *context, const struct lernas_security *security,
                                                 const struct lernas_attributes *file);

/* Puts the `parts` of `given`, in SECINFO_* bits, in the place of those in `security` and `file`. */
NTSTATUS descriptor_to_core(const struct security_descriptor *given, uint32_t parts,
                            struct lernas_security *security, struct lernas_attributes *file);
