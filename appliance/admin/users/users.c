/* Operations on the users and groups that own files. */
#include "appliance/admin/users/users.h"

#include <ctype.h>
#include <iconv.h>
#include <nettle/md4.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/differences.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/users/handlers.h"
#include "appliance/config/ids.h"
#include "appliance/config/text.h"
#include "appliance/services/identity/users.h"

enum { PASSWORD_MAX = 256 }; /* UTF-16 units, as in Windows */

/* [MS-NLMP] 3.3.1: MD4 of the password in UTF-16LE. SMB cannot work from anything stronger. */
static bool hash_password(struct call *call)
{
    char *from = (char *)call_text(call, "password");
    size_t left = strlen(from);
    uint8_t wide[2 * PASSWORD_MAX];
    char *to = (char *)wide;
    size_t room = sizeof wide;
    uint8_t digest[MD4_DIGEST_SIZE];
    char digits[2 * MD4_DIGEST_SIZE + 1];
    struct md4_ctx md4;

    if (!call_has(call, "password"))
        return true;

    iconv_t converter = iconv_open("UTF-16LE", "UTF-8");

    if ((intptr_t)converter != -1) {
        iconv(converter, &from, &left, &to, &room);
        iconv_close(converter);
    }
    if (left || room == sizeof wide)
        return call_refuse(call, "password", "a password has 1 to %d characters", PASSWORD_MAX);
    md4_init(&md4);
    md4_update(&md4, sizeof wide - room, wide);
    md4_digest(&md4, sizeof digest, digest);
    for (char *digit = sodium_bin2hex(digits, sizeof digits, digest, sizeof digest); *digit; digit++)
        *digit = (char)toupper(*digit);
    json_object_set_new(call->arguments, "nt_hash", json_string(digits));
    return true;
}

static bool check_system(struct call *call, enum id_kind kind)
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
            return call_refuse(call, "name", "the head's operating system has a %s \"%s\"; pick another name",
                               words->owner, name);
        return call_refuse(call, words->id, "the head's operating system uses %s %ld; pick another",
                           words->id, id);
    }
    return true;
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

    int64_t id = ids_choose(call->config, kind, config_keep(call->config, users_of_system(kind)));

    json_object_set_new(call->arguments, id_words[kind].id, json_integer(id));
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

static bool change_user(struct call *call)
{
    return call_find(call, "users", "user", "name") &&
           call_run(
               call,
               "UPDATE users SET groups = coalesce(:groups, groups), nt_hash = coalesce(:nt_hash, nt_hash)"
               "  WHERE name = :name");
}

bool handle_user_set(struct call *call)
{
    return hash_password(call) && call_change(call, change_user) &&
           call_say(call, "user \"%s\" is changed", call_text(call, "name"));
}

bool preview_user_set(struct call *call)
{
    if (!hash_password(call) || !call_dry_run(call, change_user))
        return false;
    differences_list(call);
    return true;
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

bool preview_user_delete(struct call *call)
{
    const char *name = call_text(call, "name");
    int64_t clients = clients_count(call, (struct client_filter){.user = name, .protocol = "smb"});

    return call_find(call, "users", "user", "name") &&
           preview_add(call, EFFECT_CUTS_OFF, 1, "user \"%s\", whose files stay", name) &&
           preview_add(call, EFFECT_CUTS_OFF, clients, "%ld connected client%s of user \"%s\"", clients,
                       plural(clients), name);
}

bool handle_user_list(struct call *call)
{
    return call_answer(call,
                       json_incref(config_rows(call->config, "SELECT name, uid, groups FROM users", NULL)));
}

static bool insert_group(struct call *call)
{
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
