#include "picker.h"

#include <stdlib.h>
#include <string.h>

#include "naming.h"
#include "quoting.h"

static const struct operation *form_of(const struct files_place *place)
{
    const struct operation *operation = operation_find(operations, row_text(place->query, "op"));

    return operation && operation_parameter(operation, row_text(place->query, "pick")) ? operation : NULL;
}

bool picker_is_active(const struct files_place *place)
{
    return form_of(place) != NULL;
}

static void add_value(json_t **link, const char *name, const json_t *value)
{
    char *quoted = quote_url(name);

    if (json_string_length(value))
        quote_into_query(link, quoted, json_string_value(value));
    rows_for_each (item, value)
        quote_into_query(link, quoted, json_string_value(item));
    free(quoted);
}

/* Takes over `picked`, which replaces what was kept. */
static json_t *link_to_form(const struct files_place *place, json_t *picked)
{
    json_t *link = naming_path("/do", form_of(place));
    const char *name;
    json_t *value;

    json_object_foreach ((json_t *)place->query, name, value) {
        if (strncmp(name, "keep.", strlen("keep.")) == 0 && !json_object_get(picked, name + strlen("keep.")))
            json_object_set(picked, name + strlen("keep."), value);
    }
    json_object_foreach (picked, name, value)
        add_value(&link, name, value);
    json_decref(picked);
    return link;
}

/* A path means nothing without its share and its snapshot, so those are picked with it. */
json_t *picker_link(const struct files_place *place, const char *share, const char *snapshot,
                    const char *path)
{
    const struct operation *form = form_of(place);
    const char *field = row_text(place->query, "pick");
    json_t *picked = json_pack("{s:s}", field, path);

    if (strcmp(field, "path") == 0) {
        json_object_set_new(picked, "share", json_string(share));
        if (operation_parameter(form, "snapshot"))
            json_object_set_new(picked, "snapshot", json_string(snapshot));
        else if (*snapshot && naming_is_about(form, "snapshot"))
            json_object_set_new(picked, "name", json_string(snapshot));
    } else if (operation_parameter(form, "new-share") && !row_is(place->query, "keep.share", share)) {
        json_object_set_new(picked, "new-share", json_string(share));
    }
    return link_to_form(place, picked);
}

json_t *picker_model(const struct files_place *place)
{
    if (!picker_is_active(place))
        return NULL;
    return json_pack("{s:o, s:o?, s:o}", "title", naming_title(form_of(place)), "here",
                     *place->share ? picker_link(place, place->share, place->snapshot, place->path) : NULL,
                     "cancel", link_to_form(place, json_object()));
}
