/* Where the file browser is. All of that is in its address:
 *
 *   /files?share=S&snapshot=N&path=P&view=growth|details|search|changes|deleted
 *
 * "since" and "within" say what growth is measured by, and "text" what is searched for. With "pick", "op" and
 * the fields "keep.*", it is picking a path for a form (picker.h).
 */
#pragma once

#include "context.h"

struct files_place {
    const struct context *context;
    const json_t *query;
    /* Each is empty if it is not given. */
    const char *share;
    const char *snapshot;
    const char *path;
    const char *view;
};

struct files_place files_place_of(const struct context *context);

/* The address of this place with other fields, which it takes over; an empty one is left out. The list there
 * begins at its top, unsorted and unfiltered, unless they say otherwise. */
json_t *files_link(const struct files_place *place, json_t *changes);
/* The same as the hidden fields of a form: [{name, value}]. */
json_t *files_hidden_fields(const struct files_place *place, json_t *changes);

/* The arguments "share", "path" and "snapshot", as far as they are given. */
json_t *files_arguments(const struct files_place *place);
/* The address of an operation's form for one file, which leads back here. */
json_t *files_form_link(const struct files_place *place, const char *operation, const char *path);

json_t *path_join(const char *directory, const char *name);
json_t *path_directory(const char *path);
/* A name as a page shows it: its control characters are made visible. */
json_t *path_printable(const char *path);
