#include "files_place.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "naming.h"
#include "quoting.h"

/* Unicode has a picture for each control character, from U+2400 on. In UTF-8 only the last byte differs. */
#define PICTURE_PREFIX "\xe2\x90"
enum { DELETE = 0x7f, PICTURE_OF_NUL = 0x80, PICTURE_OF_DELETE = 0xa1 };

struct files_place files_place_of(const struct context *context)
{
    const json_t *query = context->request.fields;

    return (struct files_place){context,
                                query,
                                row_text(query, "share"),
                                row_text(query, "snapshot"),
                                row_text(query, "path"),
                                row_text(query, "view")};
}

static bool is_of_place(const char *field)
{
    static const char *const fields[] = {"share",  "snapshot", "path", "view", "since",
                                         "within", "text",     "pick", "op",   NULL};

    for (const char *const *each = fields; *each; each++) {
        if (strcmp(*each, field) == 0)
            return true;
    }
    return strncmp(field, "keep.", strlen("keep.")) == 0;
}

json_t *files_hidden_fields(const struct files_place *place, json_t *changes)
{
    json_t *wanted = json_object();
    json_t *fields = json_array();
    const char *name;
    json_t *value;

    json_object_foreach ((json_t *)place->query, name, value) {
        if (is_of_place(name))
            json_object_set(wanted, name, value);
    }
    json_object_update_new(wanted, changes);
    json_object_foreach (wanted, name, value) {
        if (json_string_length(value))
            json_array_append_new(fields, json_pack("{s:s, s:O}", "name", name, "value", value));
        rows_for_each (item, value)
            json_array_append_new(fields, json_pack("{s:s, s:O}", "name", name, "value", item));
    }
    json_decref(wanted);
    return fields;
}

json_t *files_link(const struct files_place *place, json_t *changes)
{
    json_t *fields = files_hidden_fields(place, changes);
    json_t *link = json_string("/files");

    rows_for_each (field, fields) {
        char *name = quote_url(row_text(field, "name"));

        quote_into_query(&link, name, row_text(field, "value"));
        free(name);
    }
    json_decref(fields);
    return link;
}

json_t *files_arguments(const struct files_place *place)
{
    return json_pack("{s:s*, s:s*, s:s*}", "share", *place->share ? place->share : NULL, "path",
                     *place->path ? place->path : NULL, "snapshot",
                     *place->snapshot ? place->snapshot : NULL);
}

json_t *files_form_link(const struct files_place *place, const char *operation, const char *path)
{
    json_t *link = naming_path("/do", operation_find(operations, operation));
    json_t *back = files_link(place, json_object());

    quote_into_query(&link, "share", place->share);
    if (*path)
        quote_into_query(&link, "path", path);
    quote_into_query(&link, "back", json_string_value(back));
    json_decref(back);
    return link;
}

json_t *path_join(const char *directory, const char *name)
{
    return json_sprintf("%s%s%s", directory, *directory ? "/" : "", name);
}

json_t *path_directory(const char *path)
{
    const char *slash = strrchr(path, '/');

    return json_stringn(path, slash ? (size_t)(slash - path) : 0);
}

json_t *path_printable(const char *path)
{
    char *text = memory_new(strlen(PICTURE_PREFIX "x") * strlen(path) + 1);
    char *end = text;

    for (const unsigned char *at = (const unsigned char *)path; *at; at++) {
        if (*at >= ' ' && *at != DELETE) {
            *end++ = (char)*at;
            continue;
        }
        end = stpcpy(end, PICTURE_PREFIX);
        *end++ = (char)(*at == DELETE ? PICTURE_OF_DELETE : PICTURE_OF_NUL + *at);
    }
    json_t *printable = json_string(text);

    free(text);
    return printable;
}
