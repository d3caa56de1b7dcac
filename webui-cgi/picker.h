/* The file browser, as it picks a path for a form. The form names itself in "op" and its field in "pick", and
 * hands its other values over as "keep.FIELD". It gets them back with the path. */
#pragma once

#include "files_place.h"

bool picker_is_active(const struct files_place *place);
/* The form with that path. */
json_t *picker_link(const struct files_place *place, const char *share, const char *snapshot,
                    const char *path);
/* For templates/files.html: {title, here, cancel}. NULL if nothing is being picked. */
json_t *picker_model(const struct files_place *place);
