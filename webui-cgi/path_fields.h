/* Fields that take a path within a share. Each has a Pick button, which sends the form as it stands; the
 * answer leads to the file browser, and that back to the form with the path and all that had been typed.
 *
 * A name may hold line breaks, which a browser drops from a field, and may end in blanks, which a form trims.
 * So a path that came in the address also travels percent-encoded, as "exact.FIELD". It counts as long as the
 * field is not edited. */
#pragma once

#include "fields.h"

bool path_fields_has_any(const struct operation *operation);

/* {pick, exact} for templates/field.html; NULL if the parameter is no path. */
json_t *path_fields_model(const struct form *form, const struct parameter *parameter);

/* Before a form is shown, notes the paths that were given. When it comes back, puts those back. */
void path_fields_remember(struct form *form);
void path_fields_recall(struct form *form);
bool path_fields_is_exact(const struct form *form, const struct parameter *parameter);

/* The file browser's address for the field that "pick" names. NULL, with a refusal, if the form does not say
 * yet where to look. */
json_t *path_fields_picker(struct form *form);
