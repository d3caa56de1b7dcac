#include "files_page.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "files_actions.h"
#include "files_table.h"
#include "files_views.h"
#include "picker.h"

#define RECOUNT_SECONDS "3"

static const struct period {
    const char *within;
    const char *label;
    int64_t seconds;
} periods[] = {
    {"1d", "the last day", DAY_SECONDS},
    {"1h", "the last hour", DAY_SECONDS / 24},
    {"7d", "the last week", 7 * DAY_SECONDS},
    {"30d", "the last month", 30 * DAY_SECONDS},
};

struct page {
    struct files_place place;
    json_t *snapshots; /* of the share, the oldest first */
    json_t *model;
};

static bool shows(const struct files_place *place, const char *view)
{
    return strcmp(place->view, view) == 0;
}

/* Takes over `arguments`. */
static json_t *ask(const struct files_place *place, const char *operation, json_t *arguments,
                   struct refusal *refusal)
{
    json_t *result = admin_call(operation, arguments, place->context->token, refusal);

    json_decref(arguments);
    return result;
}

/* ---- The way around ---- */

static void add_crumb(json_t *crumbs, const struct files_place *place, const char *label, json_t *changes)
{
    json_object_update_new(
        changes, json_pack("{s:s, s:s}", "view", shows(place, "growth") ? "growth" : "", "text", ""));
    if (shows(place, "changes"))
        json_object_set_new(changes, "snapshot", json_string(""));
    json_array_append_new(
        crumbs, json_pack("{s:o, s:o}", "label", path_printable(label), "href", files_link(place, changes)));
}

static json_t *crumbs_of(const struct files_place *place)
{
    json_t *crumbs = json_array();

    add_crumb(crumbs, place, "All shares",
              json_pack("{s:s, s:s, s:s, s:s}", "share", "", "snapshot", "", "path", "", "since", ""));
    if (*place->share)
        add_crumb(crumbs, place, place->share, json_pack("{s:s}", "path", ""));
    for (const char *name = place->path; *place->share && *(name += strspn(name, "/"));) {
        char *label = strndup(name, strcspn(name, "/"));

        name += strlen(label);
        add_crumb(crumbs, place, label,
                  json_pack("{s:s%}", "path", place->path, (size_t)(name - place->path)));
        free(label);
    }
    return crumbs;
}

static json_t *tabs_of(const struct files_place *place, bool at_file)
{
    static const struct {
        const char *view;
        const char *label;
        bool needs_share;
        bool has_path;
    } all[] = {{"", "Browse", false, true},
               {"growth", "Growth", false, true},
               {"details", "Details", true, true},
               {"changes", "Changes", true, false},
               {"deleted", "Deleted", true, false}};
    json_t *tabs = json_array();

    for (size_t i = 0; i < COUNT_OF(all) && !picker_is_active(place); i++) {
        json_t *changes = json_pack("{s:s, s:s}", "view", all[i].view, "text", "");

        if (strcmp(all[i].view, "growth") == 0 || shows(place, "changes"))
            json_object_set_new(changes, "snapshot", json_string(""));
        if (!all[i].has_path)
            json_object_set_new(changes, "path", json_string(""));
        else if (at_file && !shows(place, all[i].view))
            json_object_set_new(changes, "path", path_directory(place->path));
        json_t *tab = json_pack("{s:s, s:o, s:b}", "label", all[i].label, "href", files_link(place, changes),
                                "current", shows(place, all[i].view));

        if (*place->share || !all[i].needs_share)
            json_array_append(tabs, tab);
        json_decref(tab);
    }
    return tabs;
}

/* ---- Choosing a snapshot or a period ---- */

static json_t *option(const char *value, json_t *label, const char *chosen)
{
    return json_pack("{s:s, s:o, s:b}", "value", value, "label", label, "selected",
                     strcmp(value, chosen) == 0);
}

/* Takes over `first`, the option before the snapshots, which may be NULL. */
static void offer_snapshots(struct page *page, const char *field, const char *label, json_t *first,
                            const char *chosen)
{
    json_t *options = json_array();

    rows_for_each (snapshot, page->snapshots) {
        json_t *taken = files_cell(snapshot, "created");

        json_array_insert_new(
            options, 0,
            option(row_text(snapshot, "name"),
                   json_sprintf("%s, %s", row_text(snapshot, "name"), json_string_value(taken)), chosen));
        json_decref(taken);
    }
    if (first)
        json_array_insert_new(options, 0, first);
    if (json_array_size(page->snapshots))
        json_array_append_new(
            json_object_get(page->model, "choosers"),
            json_pack("{s:s, s:s, s:O}", "field", field, "label", label, "options", options));
    json_decref(options);
}

static const struct period *offer_periods(struct page *page)
{
    const struct period *chosen = periods;
    json_t *options = json_array();

    for (size_t i = 0; i < COUNT_OF(periods); i++) {
        if (row_is(page->place.query, "within", periods[i].within))
            chosen = &periods[i];
    }
    for (size_t i = 0; i < COUNT_OF(periods); i++)
        json_array_append_new(options,
                              option(periods[i].within, json_string(periods[i].label), chosen->within));
    json_array_append_new(
        json_object_get(page->model, "choosers"),
        json_pack("{s:s, s:s, s:o}", "field", "within", "label", "Changed in", "options", options));
    return chosen;
}

/* The newest snapshot that is that old, or else the oldest; "" if there is none. */
static const char *snapshot_of_age(const struct page *page, int64_t seconds)
{
    const json_t *found = json_array_get(page->snapshots, 0);
    char then[TIME_TEXT_MAX];

    time_format(time(NULL) - seconds, then);
    rows_for_each (snapshot, page->snapshots) {
        if (strcmp(row_text(snapshot, "created"), then) <= 0)
            found = snapshot;
    }
    return row_text(found, "name");
}

/* ---- The file or directory that it is at ---- */

static json_t *totals_note(const json_t *file)
{
    char age[DURATION_TEXT_MAX];
    int64_t seconds = row_number(file, "seconds_since_counted");

    if (row_flag(file, "too_large"))
        return json_string("The totals of so many directories do not fit in a head's memory.");
    if (!json_object_get(file, "files"))
        return json_string("Counting the directories' sizes\u2026");
    json_t *size = files_cell(file, "bytes");
    json_t *used = files_cell(file, "bytes_used");
    json_t *note = json_sprintf(
        "%s in %ld file%s, which take %s. Counted %s%s%s.", json_string_value(size),
        row_number(file, "files"), row_number(file, "files") == 1 ? "" : "s", json_string_value(used),
        seconds < 5 ? "just now" : duration_format((uint64_t)seconds, age), seconds < 5 ? "" : " ago",
        row_flag(file, "counting") ? "; a new count is under way" : "");

    json_decref(size);
    json_decref(used);
    return note;
}

static void add_fact(json_t *facts, const json_t *file, const char *field, const char *label)
{
    json_t *text = files_cell(file, field);

    if (json_string_length(text))
        json_array_append_new(facts, json_pack("{s:s, s:O}", "label", label, "text", text));
    json_decref(text);
}

static void add_form(json_t *forms, const struct files_place *place, const char *operation, const char *label)
{
    if (context_may_run(place->context, operation_find(operations, operation)))
        json_array_append_new(forms, json_pack("{s:s, s:o}", "label", label, "href",
                                               files_form_link(place, operation, place->path)));
}

static json_t *details_of(const struct files_place *place, const json_t *file)
{
    static const char *const shown[][2] = {
        {"type", "Type"},   {"bytes", "Size"},        {"bytes_used", "Space taken"},
        {"files", "Files"}, {"modified", "Modified"}, {"owner", "Owner"},
        {"group", "Group"}, {"mode", "Mode"}};
    json_t *facts = json_array();
    json_t *forms = json_array();

    for (size_t i = 0; i < COUNT_OF(shown); i++)
        add_fact(facts, file, shown[i][0], shown[i][1]);
    add_form(forms, place, "file chown", "Set owner");
    add_form(forms, place, "file grant", "Set access");
    if (row_is(file, "type", "directory"))
        add_form(forms, place, "quota set", "Set quota");
    return json_pack("{s:o, s:o}", "facts", facts, "forms", forms);
}

static void add_table(struct page *page, const char *heading, json_t *table)
{
    json_object_set_new(table, "heading", json_string(heading));
    json_array_append_new(json_object_get(page->model, "tables"), table);
}

/* The file need not be there any more: its versions are. Returns whether it is no directory. */
static bool show_details(struct page *page)
{
    struct files_place *place = &page->place;

    place->snapshot = "";
    json_t *arguments = files_arguments(place);

    json_object_set_new(arguments, "quick", json_true());
    json_t *file = ask(place, "file show", arguments, &(struct refusal){0});
    bool is_file = !row_is(file, "type", "directory");

    add_table(page, "Versions", files_view_versions(place));
    if (file) {
        json_object_set_new(page->model, "details", details_of(place, file));
        add_table(page, "Access", files_view_acl(place));
    } else {
        json_object_set_new(page->model, "note", json_string("It is not in the share now."));
    }
    json_decref(file);
    return is_file;
}

static void note_totals(struct page *page, const json_t *measure)
{
    json_t *arguments = files_arguments(&page->place);

    json_object_update(arguments, (json_t *)measure);
    json_object_set_new(arguments, "quick", json_true());
    json_t *directory = ask(&page->place, "file show", arguments, &(struct refusal){0});

    if (row_is(directory, "type", "directory"))
        json_object_set_new(page->model, "note", totals_note(directory));
    if (row_flag(directory, "counting") &&
        (!json_object_get(directory, "files") || json_is_null(json_object_get(directory, "bytes_grown"))))
        response_header("Refresh", RECOUNT_SECONDS);
    json_decref(directory);
}

static void note_shares_counted(struct page *page, const json_t *table)
{
    char age[DURATION_TEXT_MAX];
    int64_t oldest = 0;
    bool is_counting = false;

    rows_for_each (share, json_object_get(table, "found")) {
        oldest = MAX(oldest, row_number(share, "seconds_since_counted"));
        is_counting |= row_flag(share, "counting") && !json_object_get(share, "files");
    }
    if (is_counting)
        response_header("Refresh", RECOUNT_SECONDS);
    if (is_counting)
        json_object_set_new(page->model, "note", json_string("Counting the shares' sizes\u2026"));
    else if (oldest >= 5)
        json_object_set_new(page->model, "note",
                            json_sprintf("Counted up to %s ago.", duration_format((uint64_t)oldest, age)));
}

static void show_growth(struct page *page)
{
    const struct files_place *place = &page->place;
    const struct period *period = offer_periods(page);
    const char *since = row_text(place->query, "since");

    if (!*since)
        since = snapshot_of_age(page, period->seconds);
    json_t *measure = json_pack("{s:s, s:s*}", "within", period->within, "since", *since ? since : NULL);

    offer_snapshots(page, "since", "Grown since", NULL, since);
    if (*place->share)
        note_totals(page, measure);
    json_t *table = files_view_growth(place, measure);

    if (!*place->share)
        note_shares_counted(page, table);
    add_table(page, "", table);
}

static void show_changes(struct page *page)
{
    const char *snapshot = *page->place.snapshot ? page->place.snapshot : snapshot_of_age(page, 0);

    offer_snapshots(page, "snapshot", "Since", NULL, snapshot);
    if (*snapshot)
        add_table(page, "", files_view_changes(&page->place, snapshot));
    else
        json_object_set_new(page->model, "note", json_string("The share has no snapshot to compare with."));
}

static void show_files(struct page *page)
{
    const struct files_place *place = &page->place;

    offer_snapshots(page, "snapshot", "As of", option("", json_string("now"), place->snapshot),
                    place->snapshot);
    if (shows(place, "search") && *row_text(place->query, "text")) {
        add_table(page, "", files_view_search(place));
    } else if (*place->share) {
        note_totals(page, NULL);
        add_table(page, "", files_view_directory(place));
    } else {
        add_table(page, "", files_view_shares(place));
    }
}

/* ---- The page ---- */

static json_t *hidden_beside_choosers(const struct page *page)
{
    json_t *chosen = json_object();

    rows_for_each (chooser, json_object_get(page->model, "choosers"))
        json_object_set_new(chosen, row_text(chooser, "field"), json_string(""));
    return files_hidden_fields(&page->place, chosen);
}

static json_t *search_model(const struct files_place *place, bool at_file)
{
    json_t *changes = json_pack("{s:s, s:s}", "view", "search", "text", "");
    bool keeps_snapshot = shows(place, "") || shows(place, "search");

    if (at_file)
        json_object_set_new(changes, "path", json_string(""));
    if (!keeps_snapshot)
        json_object_set_new(changes, "snapshot", json_string(""));
    return json_pack("{s:s, s:s, s:o}", "text", row_text(place->query, "text"), "prompt",
                     *place->share ? "Find by name, from here down" : "Find by name, in all shares", "hidden",
                     files_hidden_fields(place, changes));
}

void files_page_serve(const struct context *context, const struct section *section)
{
    struct page page = {.place = files_place_of(context)};
    const struct files_place *place = &page.place;
    bool at_file = false;

    if (context->request.is_post) {
        files_action_serve(place);
        return;
    }
    page.model = json_pack("{s:s, s:s, s:s, s:s, s:[], s:[], s:n, s:n}", "title", section->label, "home",
                           section->path, "stylesheet", "files", "script", "files", "tables", "choosers",
                           "note", "details");
    if (*place->share)
        page.snapshots =
            ask(place, "snapshot list", json_pack("{s:s}", "share", place->share), &(struct refusal){0});
    if (shows(place, "growth"))
        show_growth(&page);
    else if (*place->share && shows(place, "details"))
        at_file = show_details(&page);
    else if (*place->share && shows(place, "changes"))
        show_changes(&page);
    else if (*place->share && shows(place, "deleted"))
        add_table(&page, "", files_view_deleted(place));
    else
        show_files(&page);
    json_object_update_new(page.model,
                           json_pack("{s:o, s:o, s:o, s:o?, s:b, s:o}", "crumbs", crumbs_of(place), "tabs",
                                     tabs_of(place, at_file), "search", search_model(place, at_file),
                                     "picker", picker_model(place), "has_choosers",
                                     json_array_size(json_object_get(page.model, "choosers")) > 0,
                                     "beside_choosers", hidden_beside_choosers(&page)));
    json_decref(page.snapshots);
    context_show(context, HTTP_OK, "files", page.model);
}
