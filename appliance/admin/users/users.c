/* Operations on the users and groups that own files. */
#include "appliance/admin/users/users.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/differences.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/users/handlers.h"
#include "appliance/admin/users/passwords.h"
#include "appliance/admin/users/roles.h"
#include "appliance/config/ids.h"
#include "appliance/config/text.h"
#include "appliance/services/identity/users.h"

static bool hash_password(struct call *call)
{
    char hash[NT_HASH_SIZE];

    if (!call_has(call, "password"))
        return true;
    if (!password_hash(call->settings, call_text(call, "password"), hash, &call->refusal))
        return false;
    json_object_set_new(call->arguments, "nt_hash", json_string(hash));
    return true;
}

const char *users_find_clash(struct call *call, enum id_kind kind)
{
    const struct id_words *words = &id_words[kind];
    json_t *system = config_keep(call->config, users_of_system(kind));
    json_t *known = config_keep(call->config, rows_index(call_table(call, words->table), "name"));
    char *sql = text_format("WITH names AS (SELECT lower(value ->> 'name') FROM json_each(:system)),"
                            "  ids AS (SELECT value ->> 'id' FROM json_each(:system))"
                            "SELECT name, %1$s AS id, lower(name) IN names AS same_name FROM %2$s"
                            "  WHERE same_name OR %1$s IN ids",
                            words->id, words->table);
    json_t *clashes =
        config_rows(call->config, sql, config_keep(call->config, json_pack("{s:O}", "system", system)));

    free(sql);
    rows_for_each (clash, clashes) {
        const char *name = row_text(clash, "name");
        int64_t id = row_number(clash, "id");

        if (row_number(json_object_get(known, name), words->id) == id)
            continue;
        if (row_number(clash, "same_name"))
            refusal_fill_as(REFUSAL_CONFLICT, &call->refusal, "name",
                            "the head's operating system has a %s \"%s\"; pick another name", words->owner,
                            name);
        else
            refusal_fill_as(REFUSAL_CONFLICT, &call->refusal, words->id,
                            "the head's operating system uses %s %ld; pick another", words->id, id);
        return name;
    }
    return NULL;
}

static bool check_system(struct call *call, enum id_kind kind)
{
    return !users_find_clash(call, kind);
}

static bool check_both(struct call *call)
{
    return check_system(call, ID_USER) && check_system(call, ID_GROUP);
}

bool users_check_system(struct call *call)
{
    return call_unlocked(call, check_both);
}

/* Chooses an id unless the caller gave one. An edit that is retried chooses again. */
static void choose_id(struct call *call, enum id_kind kind)
{
    if (call_has(call, id_words[kind].id) && !call_has(call, "chosen"))
        return;

    json_t *ids = ids_choose(call->config, kind, config_keep(call->config, users_of_system(kind)), 1);

    json_object_set(call->arguments, id_words[kind].id, json_array_get(ids, 0));
    json_object_set_new(call->arguments, "chosen", json_true());
}

/* The rules forget a former owner whose id is reused, so this looks before they do. */
static bool note_heir(struct call *call, enum id_kind kind)
{
    json_t *heir = rows_find(ids_inherited(call->config, kind), "name", call_text(call, "name"));

    return !heir || !call->effects ||
           preview_add(call, EFFECT_ADMITS, 1, "%s \"%s\" to the files of \"%s\"", id_words[kind].owner,
                       row_text(heir, "name"), row_text(heir, "former"));
}

static bool insert_user(struct call *call)
{
    call_compose(call, "groups");
    choose_id(call, ID_USER);
    return call_check(call, "users") &&
           call_run(call, "INSERT INTO users (name, uid, groups, nt_hash)"
                          "  VALUES (:name, :uid, coalesce(:groups, '[]'), :nt_hash)") &&
           check_system(call, ID_USER) && note_heir(call, ID_USER);
}

static bool add_user(struct call *call)
{
    return call_unlocked(call, insert_user);
}

/* A page asks for the preview before it has the password. */
bool preview_user_create(struct call *call)
{
    json_object_set_new(call->arguments, "nt_hash", json_sprintf("%032d", 0));
    return hash_password(call) && call_dry_run(call, add_user);
}

bool handle_user_create(struct call *call)
{
    return hash_password(call) && call_change(call, add_user) &&
           call_say(call, "user \"%s\" has uid %ld", call_text(call, "name"),
                    row_number(call->arguments, "uid"));
}

/* Whoever gives a user a new password, or enables the user, expects the next login to work. */
static bool change_user(struct call *call)
{
    call_compose(call, "groups");
    return call_find(call, "users", "user", "name") &&
           call_run(
               call,
               "UPDATE users SET groups = coalesce(:groups, groups), nt_hash = coalesce(:nt_hash, nt_hash),"
               "  disabled = coalesce(:disabled, disabled) WHERE name = :name;"
               "DELETE FROM lockouts WHERE name = :name AND (:nt_hash NOT NULL OR NOT :disabled)");
}

bool handle_user_set(struct call *call)
{
    const char *name = call_text(call, "name");

    if (!hash_password(call) || !call_change(call, change_user))
        return false;
    if (row_flag(call->arguments, "disabled"))
        return call_mind_older_heads(call) && call_say(call, "user \"%s\" is disabled", name);
    return call_say(call, "user \"%s\" is changed", name);
}

bool preview_user_set(struct call *call)
{
    if (!hash_password(call) || !call_dry_run(call, change_user))
        return false;
    differences_list(call);
    return true;
}

static bool is_locked_out(struct call *call)
{
    return rows_find(call_table(call, "lockouts"), "name", call_text(call, "name"));
}

static bool end_lockout(struct call *call)
{
    return call_find(call, "users", "user", "name") &&
           call_run(call, "DELETE FROM lockouts WHERE name = :name");
}

bool handle_user_unlock(struct call *call)
{
    const char *name = call_text(call, "name");
    bool was_locked_out = is_locked_out(call);

    if (!call_change(call, end_lockout))
        return false;

    const char *remark =
        row_flag(rows_find(call_table(call, "users"), "name", name), "disabled") ? ", but is disabled" : "";

    if (!was_locked_out)
        return call_say_unchanged(call, "user \"%s\" was not locked out%s", name, remark);
    return call_say(call, "user \"%s\" is unlocked%s", name, remark);
}

bool preview_user_unlock(struct call *call)
{
    return call_dry_run(call, end_lockout) && preview_add(call, EFFECT_CHANGES, is_locked_out(call),
                                                          "user \"%s\": unlocked", call_text(call, "name"));
}

static bool remove_user(struct call *call)
{
    return call_find(call, "users", "user", "name") && call_run(call, "DELETE FROM users WHERE name = :name");
}

bool handle_user_delete(struct call *call)
{
    return call_change(call, remove_user) &&
           call_say(call, "user \"%s\" is deleted", call_text(call, "name"));
}

static bool preview_files(struct call *call, const char *name)
{
    rows_for_each (share, call_table(call, "shares"))
        if (row_flag(share, "homes") && !row_flag(share, "deleting"))
            return preview_add(call, EFFECT_CUTS_OFF, 1,
                               "user \"%s\", whose files stay, as does any home directory in share \"%s\"",
                               name, row_text(share, "name"));
    return preview_add(call, EFFECT_CUTS_OFF, 1, "user \"%s\", whose files stay", name);
}

bool preview_user_delete(struct call *call)
{
    const char *name = call_text(call, "name");
    int64_t clients = clients_count(call, (struct client_filter){.user = name, .protocol = "smb"});

    return call_find(call, "users", "user", "name") && preview_files(call, name) &&
           roles_preview_loss(call, ID_USER) &&
           preview_add(call, EFFECT_CUTS_OFF, clients, "%ld connected client%s of user \"%s\"", clients,
                       plural(clients), name);
}

bool handle_user_list(struct call *call)
{
    return call_answer(
        call,
        json_incref(config_rows(
            call->config,
            "SELECT name, uid, groups, disabled, CASE WHEN disabled THEN 'disabled'"
            "  WHEN name IN (SELECT name FROM lockouts) THEN 'locked' ELSE 'active' END AS state FROM users",
            NULL)));
}

static bool insert_group(struct call *call)
{
    call_compose(call, "name");
    choose_id(call, ID_GROUP);
    return call_check(call, "groups") &&
           call_run(call, "INSERT INTO groups (name, gid) VALUES (:name, :gid)") &&
           check_system(call, ID_GROUP) && note_heir(call, ID_GROUP);
}

static bool add_group(struct call *call)
{
    return call_unlocked(call, insert_group);
}

bool preview_group_create(struct call *call)
{
    return call_dry_run(call, add_group);
}

bool handle_group_create(struct call *call)
{
    return call_change(call, add_group) && call_say(call, "group \"%s\" has gid %ld", call_text(call, "name"),
                                                    row_number(call->arguments, "gid"));
}

static bool remove_group(struct call *call)
{
    call_compose(call, "name");
    return call_find(call, "groups", "group", "name") &&
           call_run(call,
                    "DELETE FROM groups WHERE name = :name;"
                    "UPDATE users SET groups ="
                    "  (SELECT json_group_array(value) FROM json_each(users.groups) WHERE value != :name)"
                    "  WHERE instr(groups, json_quote(:name))");
}

bool handle_group_delete(struct call *call)
{
    return call_change(call, remove_group) &&
           call_say(call, "group \"%s\" is deleted", call_text(call, "name"));
}

bool preview_group_delete(struct call *call)
{
    call_compose(call, "name");

    const char *name = call_text(call, "name");
    json_t *clients = clients_connected(call);
    json_t *users = config_keep(call->config, rows_index(call_table(call, "users"), "name"));
    int64_t members = 0;
    int64_t connected = 0;

    if (!call_find(call, "groups", "group", "name"))
        return false;
    rows_for_each (user, call_table(call, "users"))
        if (list_has(json_object_get(user, "groups"), name))
            members++;
    rows_for_each (client, clients) {
        bool of_member = false;

        rows_for_each (who, json_object_get(client, "who"))
            of_member |=
                list_has(json_object_get(json_object_get(users, json_string_value(who)), "groups"), name);
        if (of_member && row_is(client, "protocol", "smb"))
            connected++;
    }
    preview_add(call, EFFECT_CUTS_OFF, members, "%ld member%s of group \"%s\" from its files", members,
                plural(members), name);
    roles_preview_loss(call, ID_GROUP);
    return preview_add(call, EFFECT_CUTS_OFF, connected,
                       "%ld connected client%s of its members, until they log in again", connected,
                       plural(connected));
}

static bool answer_groups(struct call *call)
{
    json_t *groups = config_rows(call->config, "SELECT name, gid FROM groups", NULL);
    json_t *members = config_keep(call->config, users_members(call->settings));

    rows_for_each (group, groups)
        json_object_set(group, "members", json_object_get(members, row_text(group, "name")));
    return call_answer(call, json_incref(groups));
}

bool handle_group_list(struct call *call)
{
    return call_unlocked(call, answer_groups);
}
