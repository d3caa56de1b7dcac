#include "files_views.h"

#include <string.h>

#include "files_actions.h"
#include "files_table.h"
#include "picker.h"
#include "quoting.h"

static const char *icon_of(const json_t *file)
{
    if (row_is(file, "type", "directory") || row_flag(file, "directory"))
        return "folder";
    return row_is(file, "type", "symlink") ? "link" : "file";
}

static json_t *button(const char *label, json_t *href)
{
    return json_pack("[{s:s, s:o, s:n}]", "label", label, "href", href, "only");
}

static json_t *details_link(const struct files_place *place, const char *share, const char *path)
{
    return files_link(place, json_pack("{s:s, s:s, s:s, s:s}", "share", share, "path", path, "view",
                                       "details", "text", ""));
}

static json_t *choice_to_restore(const char *share, const char *snapshot, const char *path)
{
    return json_pack("{s:s, s:s, s:s}", "share", share, "name", snapshot, "path", path);
}

static json_t *quickly(json_t *arguments)
{
    json_object_set_new(arguments, "quick", json_true());
    return arguments;
}

/* ---- Shares ---- */

static struct files_row describe_share(const struct files_place *place, const json_t *share)
{
    const char *name = row_text(share, json_object_get(share, "share") ? "share" : "name");

    return (struct files_row){json_string(name), "shares",
                              .href = files_link(place, json_pack("{s:s}", "share", name))};
}

json_t *files_view_shares(const struct files_place *place)
{
    return files_table_model(place, &(struct files_list){"share list", json_object(), "name", "Share", "name",
                                                         .columns = {{"comment", "Comment", false}},
                                                         .describe = describe_share,
                                                         .none = "There are no shares yet."});
}

/* ---- A directory ---- */

static struct files_row describe_entry(const struct files_place *place, const json_t *file)
{
    json_t *joined = path_join(place->path, row_text(file, "name"));
    const char *path = json_string_value(joined);
    struct files_row row = {json_string(row_text(file, "name")), .icon = icon_of(file),
                            .note = row_flag(file, "archived") ? json_string("archived") : NULL};

    if (picker_is_active(place))
        row.buttons = button("Pick", picker_link(place, place->share, place->snapshot, path));
    else
        row.buttons = button("Details", details_link(place, place->share, path));
    if (row_is(file, "type", "directory"))
        row.href = files_link(place, json_pack("{s:s}", "path", path));
    else
        row.href = json_incref(json_object_get(json_array_get(row.buttons, 0), "href"));
    row.choice = *place->snapshot ? choice_to_restore(place->share, place->snapshot, path)
                                  : json_pack("{s:s, s:s}", "share", place->share, "path", path);
    json_decref(joined);
    return row;
}

static struct files_list directory_list(const struct files_place *place)
{
    struct files_list list = {"file list",
                              quickly(files_arguments(place)),
                              "name",
                              "Name",
                              "name",
                              .describe = describe_entry,
                              .actions = {"owner", "access", "quota"},
                              .none = "This directory is empty."};

    if (*place->snapshot)
        memcpy(list.actions, (const char *[]){"restore", NULL}, 2 * sizeof *list.actions);
    return list;
}

json_t *files_view_directory(const struct files_place *place)
{
    static const struct files_column columns[] = {{"bytes", "Size", true},
                                                  {"files", "Files", false},
                                                  {"modified", "Modified", false},
                                                  {"owner", "Owner", false}};
    struct files_list list = directory_list(place);

    memcpy(list.columns, columns, sizeof columns);
    return files_table_model(place, &list);
}

json_t *files_view_growth(const struct files_place *place, json_t *measure)
{
    struct files_list shares = {"file totals",
                                NULL,
                                "share",
                                "Share",
                                .describe = describe_share,
                                .none = "There are no shares yet."};
    struct files_list list = *place->share ? directory_list(place) : shares;
    struct files_column *column = list.columns;

    if (!list.arguments)
        list.arguments = quickly(json_object());
    if (json_object_get(measure, "since"))
        *column++ = (struct files_column){"bytes_grown", "Grown", true};
    *column++ = (struct files_column){"bytes_changed", "Changed", true};
    *column++ = (struct files_column){"bytes", "Size", true};
    *column = (struct files_column){"files", "Files", false};
    list.sort = list.columns[0].field;
    list.descending = true;
    json_object_update_new(list.arguments, measure);
    return files_table_model(place, &list);
}

/* ---- A search ---- */

static struct files_row describe_match(const struct files_place *place, const json_t *file)
{
    const char *share = row_text(file, "share");
    const char *path = row_text(file, "path");
    const char *lost_in = row_text(file, "snapshot");
    const char *snapshot = *lost_in ? lost_in : place->snapshot;
    json_t *directory = path_directory(path);
    json_t *where = json_sprintf("in %s/%s%s%s", share, json_string_value(directory),
                                 *lost_in ? "; gone since snapshot " : "", lost_in);
    struct files_row row = {json_string(row_text(file, "name")), .icon = icon_of(file),
                            .note = path_printable(json_string_value(where))};

    if (picker_is_active(place))
        row.buttons = button("Pick", picker_link(place, share, snapshot, path));
    if (row_is(file, "type", "directory"))
        row.href = files_link(place, json_pack("{s:s, s:s, s:s, s:s, s:s}", "share", share, "snapshot",
                                               snapshot, "path", path, "view", "", "text", ""));
    else if (!picker_is_active(place))
        row.href = details_link(place, share, path);
    if (*snapshot)
        row.choice = choice_to_restore(share, snapshot, path);
    json_decref(where);
    json_decref(directory);
    return row;
}

/* To sort it would be to search to the end, where the first page is often soon full. */
json_t *files_view_search(const struct files_place *place)
{
    json_t *arguments = files_arguments(place);

    json_object_set_new(arguments, "text", json_string(row_text(place->query, "text")));
    return files_table_model(
        place, &(struct files_list){"file find", arguments, .name_label = "Name",
                                    .columns = {{"bytes", "Size", false}, {"modified", "Modified", false}},
                                    .describe = describe_match, .actions = {"restore"},
                                    .none = "No name holds that text."});
}

/* ---- One file ---- */

static struct files_row describe_version(const struct files_place *place, const json_t *version)
{
    const char *snapshot = row_text(version, "snapshot");
    const char *path = row_text(version, "path");
    struct files_row row = {.name = json_string(*snapshot ? snapshot : "Now")};

    if (*snapshot && *path && context_may_run(place->context, operation_find(operations, "snapshot restore")))
        row.buttons = json_pack("[{s:s, s:n, s:o}]", "label", "Restore", "href", "only",
                                files_choice(choice_to_restore(place->share, snapshot, path)));
    if (row_is(version, "type", "directory"))
        row.href =
            files_link(place, json_pack("{s:s, s:s, s:s}", "snapshot", snapshot, "path", path, "view", ""));
    if (row_flag(version, "unchanged")) {
        row.note = json_string("as in the snapshot below");
    } else if (strcmp(path, place->path) != 0) {
        json_t *then = json_sprintf("as %s", path);

        row.note = path_printable(json_string_value(then));
        json_decref(then);
    }
    return row;
}

json_t *files_view_versions(const struct files_place *place)
{
    return files_table_model(place,
                             &(struct files_list){"file versions",
                                                  json_pack("{s:s, s:s}", "share", place->share, "path",
                                                            *place->path ? place->path : "/"),
                                                  .name_label = "Version",
                                                  .columns = {{"taken", "Taken", false},
                                                              {"modified", "Modified", false},
                                                              {"bytes", "Size", false},
                                                              {"owner", "Owner", false}},
                                                  .describe = describe_version, .none = "There are none."});
}

static struct files_row describe_ace(const struct files_place *place, const json_t *entry)
{
    struct files_row row = {json_string(row_text(entry, "who")),
                            .note = row_flag(entry, "inherited") ? json_string("inherited") : NULL};

    if (context_may_run(place->context, operation_find(operations, "file grant"))) {
        json_t *link = files_form_link(place, "file grant", place->path);

        quote_into_query(&link, "who", row_text(entry, "who"));
        row.buttons = button("Change", link);
    }
    return row;
}

json_t *files_view_acl(const struct files_place *place)
{
    return files_table_model(
        place, &(struct files_list){
                   "file acl",
                   json_pack("{s:s, s:s*}", "share", place->share, "path", *place->path ? place->path : NULL),
                   .name_label = "Who",
                   .columns = {{"access", "Access", false}, {"applies_to", "Applies to", false}},
                   .describe = describe_ace, .none = "Nobody has any access."});
}

/* ---- What has changed, and what was deleted ---- */

static struct files_row describe_change(const struct files_place *place, const json_t *change)
{
    const char *path = row_text(change, "path");
    const char *old_path = row_is(change, "change", "renamed") ? row_text(change, "old_path") : path;
    bool is_top = strcmp(path, ".") == 0;
    struct files_row row = {json_string(is_top ? "/" : path),
                            .href = details_link(place, place->share, is_top ? "" : path)};

    row.icon = icon_of(change);
    /* What has changed in a directory has rows of its own. */
    if (!row_is(change, "change", "added") &&
        !(row_is(change, "change", "modified") && row_flag(change, "directory")) && !is_top)
        row.choice = choice_to_restore(place->share, place->snapshot, old_path);
    return row;
}

json_t *files_view_changes(const struct files_place *place, const char *snapshot)
{
    struct files_place since = *place;

    since.snapshot = snapshot;
    return files_table_model(
        &since,
        &(struct files_list){
            "snapshot diff",
            json_pack("{s:s, s:s, s:b}", "share", place->share, "name", snapshot, "types", true), "path",
            "Path", .columns = {{"change", "Change", false}, {"old_path", "Was", false}},
            .describe = describe_change, .actions = {"restore"}, .none = "Nothing has changed since."});
}

static struct files_row describe_deleted(const struct files_place *place, const json_t *file)
{
    return (struct files_row){json_string(row_text(file, "path")), icon_of(file),
                              .choice = json_pack("{s:s, s:s, s:s}", "share", place->share, "id",
                                                  row_text(file, "id"), "label", row_text(file, "path"))};
}

json_t *files_view_deleted(const struct files_place *place)
{
    return files_table_model(
        place,
        &(struct files_list){
            "undelete list", json_pack("{s:s}", "share", place->share), "path", "Path",
            .columns = {{"bytes", "Size", false}, {"deleted", "Deleted", false}, {"by", "By", false}},
            .describe = describe_deleted, .actions = {"undelete"},
            .none = "No deleted files are kept. A search also finds those that only a snapshot still has."});
}
