#include "appliance/config/changes.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/export.h"
#include "appliance/config/text.h"
#include "base/text.h"

json_t *state_read(const char *export)
{
    json_t *state = json_object();
    json_t *section = NULL;
    char *copy = text_format("%s", export);

    for (char *rest = copy; rest;) {
        char *line = strsep(&rest, "\n");

        if (*line == '[') {
            section = json_object();
            json_object_setn_new(state, line + 1, strcspn(line + 1, "]"), section);
        } else if (section && strchr(line, '=')) {
            const char *key = text_trim(strsep(&line, "="));

            json_object_set_new(section, key, json_string(text_trim(line)));
        }
    }
    free(copy);
    return state;
}

json_t *state_of(const json_t *settings)
{
    char *export = export_write_verbatim(settings);
    json_t *state = state_read(export);

    free(export);
    return state;
}

char *state_write(const json_t *state)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    const char *heading;
    const char *key;
    json_t *section;
    json_t *value;

    json_object_foreach ((json_t *)state, heading, section) {
        fprintf(out, "[%s]\n", heading);
        json_object_foreach (section, key, value)
            fprintf(out, "%s = %s\n", key, json_string_value(value));
    }
    fclose(out);
    return text;
}

static bool key_differs(const json_t *before, const json_t *after, const char *key)
{
    const json_t *old = json_object_get(before, key);
    const json_t *new = json_object_get(after, key);

    return old && new && !json_equal(old, new);
}

static bool sections_differ(const json_t *before, const json_t *after)
{
    const char *key;
    json_t *value;

    json_object_foreach ((json_t *)before, key, value)
        if (key_differs(before, after, key))
            return true;
    return (before == NULL) != (after == NULL);
}

bool change_touches(const json_t *change, const char *key)
{
    return key_differs(json_object_get(change, "before"), json_object_get(change, "after"), key);
}

static json_t *new_change(const char *heading, json_t *before, json_t *after)
{
    size_t length = strcspn(heading, " ");
    const char *name = heading[length] ? heading + length + 1 : "";

    return json_pack("{s:s, s:s%, s:s, s:O*, s:O*}", "heading", heading, "kind", heading, length, "name",
                     name, "before", before, "after", after);
}

json_t *changes_between(const json_t *before, const json_t *after)
{
    json_t *changes = json_array();
    const char *heading;
    json_t *section;

    json_object_foreach ((json_t *)before, heading, section)
        if (sections_differ(section, json_object_get(after, heading)))
            json_array_append_new(changes, new_change(heading, section, json_object_get(after, heading)));
    json_object_foreach ((json_t *)after, heading, section)
        if (!json_object_get(before, heading))
            json_array_append_new(changes, new_change(heading, NULL, section));
    return changes;
}

static bool changed_again(const json_t *change, const json_t *now)
{
    const json_t *after = json_object_get(change, "after");
    const char *key;
    json_t *value;

    if (!json_object_get(change, "before") || !after || !now)
        return sections_differ(after, now);
    json_object_foreach ((json_t *)after, key, value)
        if (change_touches(change, key) && key_differs(after, now, key))
            return true;
    return false;
}

void changes_reverse(const json_t *changes, json_t *state)
{
    rows_for_each (change, changes) {
        const char *heading = row_text(change, "heading");
        json_t *before = json_object_get(change, "before");
        json_t *section =
            json_copy(json_object_get(change, "after") ? json_object_get(state, heading) : before);
        const char *key;
        json_t *value;

        json_object_foreach (before, key, value)
            if (change_touches(change, key))
                json_object_set(section, key, value);
        if (before)
            json_object_set(state, heading, section);
        else
            json_object_del(state, heading);
        json_decref(section);
    }
}

static bool check_needed(const json_t *state, const char *heading, const char *kind, const char *name,
                         struct refusal *refusal)
{
    char *needed = text_format("%s %s", kind, name);
    bool present = !*name || json_object_get(state, needed);

    free(needed);
    return present || refuse_as(REFUSAL_CONFLICT, refusal, NULL, "%s would be left without its %s \"%s\"",
                                heading, kind, name);
}

/* The share that a section depends on, or "". Free it. */
static char *share_of(const char *heading, const json_t *section)
{
    if (!begins(heading, "policy ") && !begins(heading, "export "))
        return text_format("%s", row_text(section, "share"));

    const char *name = strchr(heading, ' ') + 1;

    return text_format("%.*s", (int)strcspn(name, ":"), name);
}

static bool check_references(const json_t *state, struct refusal *refusal)
{
    const char *heading;
    json_t *section;

    json_object_foreach ((json_t *)state, heading, section) {
        char *share = share_of(heading, section);
        json_t *groups = list_split(row_text(section, "groups"));
        bool ok = check_needed(state, heading, "share", share, refusal);

        rows_for_each (group, groups)
            ok = ok && check_needed(state, heading, "group", json_string_value(group), refusal);
        json_decref(groups);
        free(share);
        if (!ok)
            return false;
    }
    return true;
}

bool changes_reversible(const json_t *changes, const json_t *state, struct refusal *refusal)
{
    rows_for_each (change, changes) {
        const char *heading = row_text(change, "heading");

        if (row_is(change, "kind", "filesystem") &&
            (!json_object_get(change, "before") || change_touches(change, "copies")))
            return refuse_as(REFUSAL_CONFLICT, refusal, NULL,
                             "it made a filesystem or set its copies, which only the disks record");
        if (changed_again(change, json_object_get(state, heading)))
            return refuse_as(REFUSAL_CONFLICT, refusal, NULL,
                             "%s has been changed again since; undo that change first", heading);
    }

    json_t *reversed = json_copy((json_t *)state);

    changes_reverse(changes, reversed);

    bool whole = check_references(reversed, refusal);

    json_decref(reversed);
    return whole;
}
