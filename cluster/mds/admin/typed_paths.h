/* From a path that an administrator has typed or pasted to its file, within a transaction. No link is
 * followed, and no permission checked. The first of these readings that finds a file counts:
 *
 * 1. Each name exactly, with the escapes of spelling.h or without. Only slashes part names.
 * 2. As Windows would read it: in any case, with backslashes too, in quotes, and behind a drive's letter or
 *    behind \\SERVER\SHARE.
 *
 * A long name may be given, or its short form.
 */
#pragma once

#include "common/long_name.h"
#include "mds/core/directory.h"

/* Paths begin at the root of `tree`, which belongs to the share of that name. */
struct path_origin {
    struct mds *mds;
    uint64_t tree;
    const char *share_name;
};

struct found_path {
    wire_attributes file;
    struct bytes text; /* its entries, with one slash between each two. The caller frees it */
};

/* -ENOTUNIQ if it is no file's exact name, and several files' in another case. */
int typed_path_find(struct path_origin origin, const char *typed, struct found_path *found);
/* For a file that is to be made: its directory and its name, which is empty for the root. */
int typed_path_split(struct path_origin origin, const char *typed, struct found_path *directory,
                     char name[LERNAS_LONG_NAME_MAX + 1]);
/* Only the name: what follows the last slash. */
int typed_path_last_name(const char *typed, char name[LERNAS_LONG_NAME_MAX + 1]);

/* The same for true names. The second steps into the name of `length` bytes, and changes nothing if it fails.
 */
int exact_path_find(struct mds *mds, uint64_t tree, const char *text, struct found_path *found);
int found_path_descend(struct mds *mds, struct found_path *found, const char *name, size_t length,
                       bool any_case);
/* Only adds to the text. */
void found_path_append(struct found_path *found, const char *names);
/* Puts long names in the place of short forms, for as far as `tree` has the path. */
void found_path_lengthen(struct mds *mds, uint64_t tree, struct found_path *found);
