/* The lists that the file browser shows, each as a model for templates/files-table.html. */
#pragma once

#include "files_place.h"

json_t *files_view_shares(const struct files_place *place);
json_t *files_view_directory(const struct files_place *place);
/* Of the shares, or of a directory. It takes over the arguments "within" and "since". */
json_t *files_view_growth(const struct files_place *place, json_t *measure);
json_t *files_view_search(const struct files_place *place);
json_t *files_view_versions(const struct files_place *place);
json_t *files_view_acl(const struct files_place *place);
json_t *files_view_changes(const struct files_place *place, const char *snapshot);
json_t *files_view_deleted(const struct files_place *place);
