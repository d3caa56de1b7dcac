/* Making users from a spreadsheet. It holds passwords, so only its names and ids are ever quoted. */
#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/differences.h"
#include "appliance/admin/users/handlers.h"
#include "appliance/admin/users/passwords.h"
#include "appliance/admin/users/spreadsheet.h"
#include "appliance/admin/users/users.h"
#include "appliance/config/names.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/services/identity/users.h"

struct import {
    struct call *call;
    json_t *old_users;
    json_t *group_names;     /* key_of(name) -> the name of a group, old or new */
    json_t *added[ID_KINDS]; /* name -> its new row, with the "line" that it comes from */
};

static bool blame(struct call *call, const json_t *row)
{
    return call_refuse_again(call, "file", "line %ld: %s", row_number(row, "line"), call->refusal.reason);
}

/* A sheet may spell a group in another case, or with a no-break space. Free it. */
static char *key_of(const char *name)
{
    char *composed = (char *)utf8proc_NFKC((const uint8_t *)name);
    char *key = name_fold(composed ? composed : name);

    free(composed);
    return key;
}

static bool join_group(struct import *import, json_t *user, const char *name)
{
    char *key = key_of(name);
    bool is_primary = strcmp(key, "USERS") == 0;

    if (!is_primary && !json_object_get(import->group_names, key) &&
        row_flag(import->call->arguments, "create-groups")) {
        json_object_set_new(import->group_names, key, json_string(name));
        json_object_set_new(import->added[ID_GROUP], name,
                            json_pack("{s:s, s:O}", "name", name, "line", json_object_get(user, "line")));
    }

    json_t *group = json_object_get(import->group_names, key);

    free(key);
    if (group)
        json_array_append(json_object_get(user, "groups"), group);
    return group || is_primary ||
           call_refuse_as(import->call, REFUSAL_NOT_FOUND, NULL,
                          "there is no group \"%.80s\"; add --create-groups to make it", name);
}

static bool read_groups(struct import *import, json_t *user, const char *cell)
{
    char *copy = name_compose(cell);
    bool ok = true;

    for (char *rest = copy; ok && rest;) {
        const char *name = text_trim(strsep(&rest, ",;|\n"));

        ok = !*name || join_group(import, user, name);
    }
    free(copy);
    return ok;
}

/* A column of numbers may be formatted as 1500.0 or 1500,00. But 1.000 is a thousand to many. */
static bool read_uid(struct import *import, json_t *user, const char *cell)
{
    char *copy = text_format("%s", cell);
    char *text = text_trim(copy);
    char *mark = strpbrk(text, ".,");
    uint64_t uid = 0;

    if (mark && mark > text && (strcmp(mark + 1, "0") == 0 || strcmp(mark + 1, "00") == 0))
        *mark = '\0';

    bool given = *text;
    bool ok = !given || number_parse(text, UINT32_MAX, &uid);

    free(copy);
    if (given)
        json_object_set_new(user, "uid", json_integer((json_int_t)uid));
    return ok || call_refuse_as(import->call, REFUSAL_INVALID, NULL,
                                "a uid is digits alone, such as 1500, or empty");
}

static bool read_password(struct import *import, json_t *user, const char *password)
{
    struct call *call = import->call;
    char hash[NT_HASH_SIZE];

    if (text_has_control(password))
        return call_refuse_as(call, REFUSAL_INVALID, NULL,
                              "the password holds a line break or another control character");
    if (!password_hash(call->settings, password, hash, &call->refusal))
        return false;
    json_object_set_new(user, "nt_hash", json_string(hash));
    return true;
}

static bool read_user(struct import *import, const json_t *row)
{
    struct call *call = import->call;
    char *copy = text_format("%s", row_text(row, "name"));
    json_t *user = config_keep(call->config, json_pack("{s:s, s:O, s:[]}", "name", text_trim(copy), "line",
                                                       json_object_get(row, "line"), "groups"));
    const char *name = row_text(user, "name");
    const json_t *twin = json_object_get(import->added[ID_USER], name);

    free(copy);
    if (!*name)
        return call_refuse_as(call, REFUSAL_INVALID, NULL, "the name is missing");
    if (twin)
        return call_refuse_as(call, REFUSAL_INVALID, NULL, "user \"%.80s\" is on line %ld too", name,
                              row_number(twin, "line"));
    if (json_object_get(import->old_users, name))
        return call_refuse_as(call, REFUSAL_EXISTS, NULL, "user \"%s\" exists already; leave the row out",
                              name);
    json_object_set(import->added[ID_USER], name, user);
    return read_password(import, user, row_text(row, "password")) &&
           read_groups(import, user, row_text(row, "groups")) && read_uid(import, user, row_text(row, "uid"));
}

/* No row is given an id that a later one asks for. */
static void choose_ids(struct import *import, enum id_kind kind)
{
    struct config *config = import->call->config;
    const char *column = id_words[kind].id;
    json_t *reserved = config_keep(config, users_of_system(kind));
    json_t *wanting = config_keep(config, json_array());
    const char *name;
    json_t *row;

    json_object_foreach (import->added[kind], name, row) {
        if (json_object_get(row, column))
            json_array_append_new(reserved, json_pack("{s:O}", "id", json_object_get(row, column)));
        else
            json_array_append(wanting, row);
    }

    json_t *ids = ids_choose(config, kind, reserved, json_array_size(wanting));

    rows_for_each (id, ids)
        json_object_set(json_array_get(wanting, id_index), column, id);
}

static bool store(struct import *import)
{
    struct call *call = import->call;
    json_t *values = config_keep(call->config, json_pack("{s:O, s:O}", "users", import->added[ID_USER],
                                                         "groups", import->added[ID_GROUP]));

    choose_ids(import, ID_GROUP);
    choose_ids(import, ID_USER);
    return config_run(
        call->config,
        "INSERT INTO groups (name, gid) SELECT value ->> 'name', value ->> 'gid' FROM json_each(:groups);"
        "INSERT INTO users (name, uid, groups, nt_hash) SELECT value ->> 'name', value ->> 'uid',"
        "  value -> 'groups', value ->> 'nt_hash' FROM json_each(:users)",
        values, &call->refusal);
}

/* Every change is checked like this, but here a refusal can still be given its line. */
static bool check_rows(struct import *import)
{
    struct call *call = import->call;
    json_t *settings = config_keep(call->config, config_settings(call->config));
    const json_t *culprit;

    if (!rules_check_change(call->settings, settings, &culprit, &call->refusal)) {
        const json_t *added = import->added[json_object_get(culprit, "gid") ? ID_GROUP : ID_USER];

        return blame(call, json_object_get(added, row_text(culprit, "name")));
    }
    for (enum id_kind kind = 0; kind < ID_KINDS; kind++) {
        const char *name = users_find_clash(call, kind);

        if (name)
            return blame(call, json_object_get(import->added[kind], name));
    }
    if (row_flag(call->arguments, "reuse-id") || ids_check(call->config, call->settings, &call->refusal))
        return true;

    json_t *heirs = ids_inherited(call->config, ID_USER);

    rows_for_each (heir, heirs)
        if (json_object_get(import->added[ID_USER], row_text(heir, "name")))
            return blame(call, json_object_get(import->added[ID_USER], row_text(heir, "name")));
    return false;
}

static json_t *index_groups(struct call *call)
{
    json_t *names = config_keep(call->config, json_object());

    rows_for_each (group, call_table(call, "groups")) {
        char *key = key_of(row_text(group, "name"));

        json_object_set(names, key, json_object_get(group, "name"));
        free(key);
    }
    return names;
}

/* Leaves "users", "groups" and "ignored" among the arguments, for the message. */
static bool add_users(struct call *call)
{
    static const struct spreadsheet_columns columns = {"name,password", "groups,uid"};
    struct config *config = call->config;
    json_t *sheet = config_keep(config, spreadsheet_read(call_text(call, "file"), columns, &call->refusal));
    struct import import = {call,
                            config_keep(config, rows_index(call_table(call, "users"), "name")),
                            index_groups(call),
                            {config_keep(config, json_object()), config_keep(config, json_object())}};

    if (!sheet)
        return call_refuse_again(call, "file", "%s", call->refusal.reason);
    if (!json_array_size(json_object_get(sheet, "rows")))
        return call_refuse_as(call, REFUSAL_INVALID, "file", "the file lists no user below its header");
    rows_for_each (row, json_object_get(sheet, "rows"))
        if (!read_user(&import, row))
            return blame(call, row);
    for (enum id_kind kind = 0; kind < ID_KINDS; kind++)
        json_object_set_new(call->arguments, id_words[kind].table,
                            json_integer((json_int_t)json_object_size(import.added[kind])));
    json_object_set(call->arguments, "ignored", json_object_get(sheet, "ignored"));
    return store(&import) && check_rows(&import);
}

static bool import_users(struct call *call)
{
    return call_unlocked(call, add_users);
}

bool handle_user_import(struct call *call)
{
    if (!call_change(call, import_users))
        return false;

    int64_t users = row_number(call->arguments, "users");
    int64_t groups = row_number(call->arguments, "groups");
    char *ignored = value_text(json_object_get(call->arguments, "ignored"));
    char *and_groups = text_format(" and %ld group%s", groups, plural(groups));

    call_say(call, "made %ld user%s%s%s%s", users, plural(users), groups ? and_groups : "",
             *ignored ? "; these columns were not read: " : "", ignored);
    free(and_groups);
    free(ignored);
    return true;
}

bool preview_user_import(struct call *call)
{
    if (!call_dry_run(call, import_users))
        return false;
    differences_list(call);
    rows_for_each (heading, json_object_get(call->arguments, "ignored"))
        preview_add(call, EFFECT_CHANGES, 1, "nothing by the column \"%s\", which is not read",
                    json_string_value(heading));
    return true;
}
