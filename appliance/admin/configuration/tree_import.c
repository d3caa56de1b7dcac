#include "appliance/admin/configuration/tree_import.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/owners.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/configuration/tree_export.h"
#include "appliance/admin/data_services/quotas.h"
#include "appliance/admin/data_services/undelete.h"
#include "appliance/config/names.h"
#include "appliance/config/text.h"
#include "appliance/config/tree_settings.h"
#include "base/macros.h"

struct follower {
    struct call *call;
    bool really;
    json_t *problems;
    json_t *unserved; /* the filesystems that are not asked again */

    const char *name;    /* of the current share, in the import */
    const json_t *share; /* its row in force, which a dry run of a rename leaves under another name */
    bool has_tree;
};

static const struct {
    const char *field;
    const char *words;
} limits[] = {{"bytes", "space"},
              {"soft_bytes", "soft limit on space"},
              {"files", "files"},
              {"soft_files", "soft limit on files"},
              {"grace_seconds", "grace"}};

static json_t *keep(struct call *call, json_t *value)
{
    return config_keep(call->config, value);
}

static bool is_of_owner(const json_t *quota)
{
    return row_is(quota, "kind", "user") || row_is(quota, "kind", "group");
}

static bool is_of_directory(const json_t *quota)
{
    return row_is(quota, "kind", "directory") || row_is(quota, "kind", "each-subdirectory");
}

static const char *heading_of(struct call *call, const json_t *quota)
{
    return json_string_value(
        keep(call, tree_settings_quota_name(row_text(quota, "share"), row_text(quota, "kind"),
                                            row_text(quota, "subject"))));
}

/* The import's own users come first: this head's system does not know them yet. */
static bool resolve_owner(struct call *call, json_t *quota)
{
    bool is_group = row_is(quota, "kind", "group");
    const char *word = row_text(quota, "subject");
    uint64_t id = 0;

    if (!number_parse(word, UINT32_MAX - 1, &id)) {
        char *composed = name_compose(word);
        const json_t *own = config_row(call->config,
                                       is_group ? "SELECT gid AS id FROM groups WHERE name = :name"
                                                : "SELECT uid AS id FROM users WHERE name = :name",
                                       keep(call, json_pack("{s:s}", "name", composed)));
        char *other = own ? NULL : owner_look_up(is_group, word, &id);
        bool found = own || other;

        free(other);
        free(composed);
        if (!found)
            return call_refuse_as(call, REFUSAL_INVALID, "file",
                                  "[quota %.255s]: there is no such %s; give a name or a number",
                                  row_text(quota, "name"), row_text(quota, "kind"));
        if (own)
            id = (uint64_t)row_number(own, "id");
    }
    json_object_update_new(quota,
                           json_pack("{s:I, s:o}", "id", (json_int_t)id, "subject", json_sprintf("%lu", id)));
    return true;
}

bool tree_import_resolve(struct call *call, const json_t *set)
{
    json_t *seen = keep(call, json_object());

    rows_for_each (quota, json_object_get(set, TREE_QUOTAS)) {
        if (is_of_owner(quota) && !resolve_owner(call, quota))
            return false;

        const char *heading = heading_of(call, quota);

        if (json_object_get(seen, heading))
            return call_refuse_as(call, REFUSAL_INVALID, "file",
                                  "[quota %.200s] and [quota %.200s] are the same quota; leave one out",
                                  row_text(json_object_get(seen, heading), "name"), row_text(quota, "name"));
        json_object_set(seen, heading, quota);
        json_object_set(quota, "grace_seconds", json_object_get(quota, "grace"));
    }
    return true;
}

/* Of the latest request. */
static void note_problem(struct follower *follower, const char *word, const char *heading)
{
    struct call *call = follower->call;

    json_array_append_new(follower->problems,
                          json_sprintf("[%s %s]: %s", word, heading, call->refusal.reason));
    if (call->error == -ENOTCONN)
        json_object_set_new(follower->unserved, row_text(follower->share, "filesystem"), json_true());
}

static bool is_unserved(const struct follower *follower)
{
    return json_object_get(follower->unserved, row_text(follower->share, "filesystem"));
}

/* Takes over `request`. */
static json_t *ask(struct follower *follower, json_t *request)
{
    json_object_set(request, "share", json_object_get(follower->share, "name"));
    return call_request(follower->call, row_text(follower->share, "filesystem"), request);
}

static json_t *request_to_set(const json_t *quota, const json_t *wanted)
{
    const char *name = "quota-set";

    if (row_is(quota, "kind", "directory"))
        name = "quota-set-directory";
    else if (row_is(quota, "kind", "each-user") || row_is(quota, "kind", "each-subdirectory"))
        name = "quota-set-default";

    json_t *request = json_pack("{s:s}", "do", name);

    if (is_of_owner(quota))
        json_object_set(request, row_text(quota, "kind"), json_object_get(quota, "id"));
    if (is_of_directory(quota))
        json_object_set(request, "path", json_object_get(quota, "subject"));
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        json_object_set_new(request, limits[i].field, json_integer(row_number(wanted, limits[i].field)));
    return request;
}

static json_t *spell_limit(const json_t *settings, const char *field)
{
    uint64_t value = (uint64_t)row_number(settings, field);
    char text[SIZE_TEXT_MAX + DURATION_TEXT_MAX];

    if (!value)
        return json_string("none");
    if (strstr(field, "files"))
        return json_sprintf("%lu", value);
    return json_string(strstr(field, "bytes") ? size_format(value, text) : duration_format(value, text));
}

/* `present` has the usage, or is NULL. */
static void tell_quota(struct call *call, const char *heading, const json_t *present, const json_t *old,
                       const json_t *wanted)
{
    json_t *clauses = keep(call, json_array());
    json_t *then = keep(call, present ? json_copy((json_t *)present) : json_object());

    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        const char *field = limits[i].field;

        if (row_number(old, field) != row_number(wanted, field) &&
            (json_object_size(old) || !strstr(field, "grace")))
            json_array_append_new(clauses,
                                  json_sprintf("%s from %s to %s", limits[i].words,
                                               json_string_value(keep(call, spell_limit(old, field))),
                                               json_string_value(keep(call, spell_limit(wanted, field)))));
        json_object_set_new(then, field, json_integer(row_number(wanted, field)));
    }
    json_object_del(then, "grace_ends");

    char *what = json_object_size(wanted) ? value_text(clauses) : text_format("removed");

    if (quota_state_of(then) == QUOTA_FULL)
        preview_add(call, EFFECT_CUTS_OFF, 1, "writers under quota \"%s\", which is used up already: %s",
                    heading, what);
    else
        preview_add(call, EFFECT_CHANGES, 1, "quota \"%s\": %s", heading, what);
    free(what);
}

/* `quota` says whose it is, and `wanted` is as quota_own_limits makes it. */
static void set_quota(struct follower *follower, const char *heading, const json_t *quota,
                      const json_t *present, const json_t *wanted)
{
    struct call *call = follower->call;
    const json_t *old = keep(call, quota_own_limits(present));

    if (json_equal(old, wanted) || is_unserved(follower))
        return;
    if (follower->really && !ask(follower, request_to_set(quota, wanted))) {
        note_problem(follower, "quota", heading);
        return;
    }
    call_note_change(call, true);
    tell_quota(call, heading, present, old, wanted);
}

/* A path may be typed in another case than its directory has. False if there is no such directory. */
static bool respell_path(struct follower *follower, json_t *quota)
{
    struct call *call = follower->call;
    const char *path = row_text(quota, "subject");

    if (strcmp(path, "/") == 0)
        return true;
    if (!follower->has_tree) {
        call->error = -ENOENT;
        return call_refuse_as(call, REFUSAL_NOT_FOUND, NULL, "the share is new, and has no such directory");
    }

    const json_t *found = ask(follower, json_pack("{s:s, s:s}", "do", "path-find", "path", path));

    path = row_text(found, "path");
    if (found)
        json_object_set_new(quota, "subject", json_sprintf("/%s", path + strspn(path, "/")));
    return found;
}

/* The rows of `listed` that can be set, by heading. */
static json_t *index_wanted(struct follower *follower, const json_t *listed, const json_t *present)
{
    struct call *call = follower->call;
    json_t *wanted = keep(call, json_object());

    rows_for_each (quota, listed) {
        bool is_known = !is_of_directory(quota) || json_object_get(present, heading_of(call, quota));

        if (is_known || (!is_unserved(follower) && respell_path(follower, quota)))
            json_object_set(wanted, heading_of(call, quota), quota);
        else if (!is_unserved(follower))
            note_problem(follower, "quota", row_text(quota, "name"));
    }
    return wanted;
}

/* Removals come first, since quotas nest only so deep. */
static void follow_quotas(struct follower *follower, const json_t *listed, bool remove_others)
{
    struct call *call = follower->call;
    json_t *present = follower->has_tree ? tree_export_quotas(call, follower->share, follower->name)
                                         : keep(call, json_object());
    const char *heading;
    json_t *quota;

    if (!present) {
        note_problem(follower, "quota", follower->name);
        return;
    }

    size_t problems = json_array_size(follower->problems);
    json_t *wanted = index_wanted(follower, listed, present);
    /* A directory that is missing may have been renamed, and its quota would then look like another. */
    bool removes = remove_others && json_array_size(follower->problems) == problems;

    json_object_foreach (present, heading, quota)
        if (removes && !json_object_get(wanted, heading))
            set_quota(follower, heading, quota, quota, keep(call, json_object()));
    json_object_foreach (wanted, heading, quota)
        set_quota(follower, heading, quota, json_object_get(present, heading),
                  keep(call, quota_own_limits(quota)));
    json_object_clear(present);
}

/* Without a `tree`, what a new one keeps is not known yet. */
static void follow_undelete(struct follower *follower, const json_t *tree, int64_t seconds)
{
    struct call *call = follower->call;
    int64_t old = row_number(tree, "undelete_seconds");
    char text[DURATION_TEXT_MAX];

    if (tree && old == seconds)
        return;
    if ((seconds < old && !undelete_preview_losses(call, follower->share, seconds)) ||
        (follower->really && !ask(follower, json_pack("{s:s, s:I}", "do", "share-set", "undelete_seconds",
                                                      (json_int_t)seconds)))) {
        note_problem(follower, "undelete", follower->name);
        return;
    }
    call_note_change(call, true);
    preview_add(call, EFFECT_CHANGES, 1, "share \"%s\": keeps deleted files for %s", follower->name,
                seconds ? duration_format((uint64_t)seconds, text) : "no time");
}

static void follow_share(struct follower *follower, const json_t *undelete, const json_t *quotas,
                         bool remove_others)
{
    struct call *call = follower->call;
    const char *filesystem = row_text(follower->share, "filesystem");
    bool is_attached = rows_find(call_table(call, "filesystems"), "name", filesystem);
    const json_t *tree = is_attached ? ask(follower, json_pack("{s:s}", "do", "share-show")) : NULL;

    /* In a dry run, a new share has no tree yet. */
    if (!tree && is_attached && (follower->really || call->error != -ENOENT)) {
        note_problem(follower, "share", follower->name);
        return;
    }
    follower->has_tree = tree;
    if (undelete)
        follow_undelete(follower, tree, row_number(undelete, "keep"));
    if ((quotas || remove_others) && !is_unserved(follower))
        follow_quotas(follower, quotas, remove_others);
}

static json_t *quotas_by_share(struct call *call, const json_t *set)
{
    json_t *lists = keep(call, json_object());

    rows_for_each (quota, json_object_get(set, TREE_QUOTAS)) {
        if (!json_object_get(lists, row_text(quota, "share")))
            json_object_set_new(lists, row_text(quota, "share"), json_array());
        json_array_append(json_object_get(lists, row_text(quota, "share")), quota);
    }
    return lists;
}

json_t *tree_import_follow_share(struct call *call, const json_t *share, int64_t undelete_seconds,
                                 const json_t *quotas)
{
    struct follower follower = {
        call,  true, keep(call, json_array()), keep(call, json_object()), row_text(share, "name"),
        share, false};

    follow_share(&follower, keep(call, json_pack("{s:I}", "keep", (json_int_t)undelete_seconds)), quotas,
                 true);
    return follower.problems;
}

json_t *tree_import_follow(struct call *call, const json_t *set, bool really)
{
    struct follower follower = {call, really, .problems = keep(call, json_array()),
                                .unserved = keep(call, json_object())};
    const json_t *undeletes = keep(call, rows_index(json_object_get(set, TREE_UNDELETE), "share"));
    const json_t *scopes = keep(call, rows_index(json_object_get(set, TREE_QUOTA_SCOPES), "filesystem"));
    const json_t *quotas = quotas_by_share(call, set);
    json_t *shares =
        config_rows(call->config, "SELECT name, filesystem, export_id FROM shares WHERE NOT deleting", NULL);

    rows_for_each (share, shares) {
        const char *name = row_text(share, "name");
        const json_t *in_force =
            rows_find_number(call_table(call, "shares"), "export_id", row_number(share, "export_id"));
        bool remove_others =
            row_flag(json_object_get(scopes, row_text(share, "filesystem")), "remove_others");

        follower.name = name;
        follower.share = in_force ? in_force : share;
        if (!is_unserved(&follower) &&
            (remove_others || json_object_get(undeletes, name) || json_object_get(quotas, name)))
            follow_share(&follower, json_object_get(undeletes, name), json_object_get(quotas, name),
                         remove_others);
    }
    return follower.problems;
}
