/* What the request "clone" is to copy, and where to. All calls but the last are made within a transaction. */
#pragma once

#include "mds/admin/request.h"

struct clone_ends {
    struct found_path original;
    /* When a file goes back to its place and directories above it are gone, the original is the highest of
     * those. This is then the path from there to the file, and nothing else is copied. */
    const char *only;
    wire_attributes directory;
    char name[LERNAS_LONG_NAME_MAX + 1];
    char entry[WIRE_NAME_MAX + 1]; /* the same, or its short form */
};

/* Also answers with the copy's path. */
int clone_ends_find(struct admin_request *admin, struct clone_ends *ends);
/* Claims the directory, unless the name is taken. */
int clone_ends_claim(struct admin_request *admin, const struct clone_ends *ends, uint32_t bits,
                     struct place *place);
admin_handler dry_run_clone;
void clone_ends_fini(struct clone_ends *ends);
