/* Operations on the users and groups that own files. */
#include "appliance/services/users.h"

#include <ctype.h>
#include <iconv.h>
#include <nettle/md4.h>
#include <sodium.h>
#include <string.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"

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

struct kind {
    const char *word;
    const char *table;
    const char *id;
    const char *last_id;
    const char *rows;
    bool (*system_has)(const char *name, int64_t id);
};

static const struct kind USER = {
    "user", "users", "uid", "last_uid", "SELECT * FROM users", users_system_has_user};
static const struct kind GROUP = {
    "group", "groups", "gid", "last_gid", "SELECT * FROM groups", users_system_has_group};

static bool check_system(struct call *call, const struct kind *kind)
{
    json_t *rows = config_rows(call->config, kind->rows, NULL);

    rows_for_each (row, rows) {
        const char *name = row_text(row, "name");
        int64_t id = row_number(row, kind->id);

        if (row_number(rows_find(call_table(call, kind->table), "name", name), kind->id) == id)
            continue;
        if (kind->system_has(name, -1))
            return call_refuse(call, "name", "the head's operating system has a %s \"%s\"; pick another name",
                               kind->word, name);
        if (kind->system_has("", id))
            return call_refuse(call, kind->id, "the head's operating system uses %s %ld; pick another",
                               kind->id, id);
    }
    return true;
}

bool users_check_system(struct call *call)
{
    return check_system(call, &USER) && check_system(call, &GROUP);
}

/* Chooses an id unless the caller gave one, and notes it as "chosen" too. */
static void choose_id(struct call *call, const struct kind *kind)
{
    int64_t id = row_number(call_table(call, "cluster"), kind->last_id);

    if (!call_has(call, kind->id) || call_has(call, "chosen")) {
        do
            id++;
        while (rows_find_number(call_table(call, kind->table), kind->id, id) || kind->system_has("", id));
        json_object_set_new(call->arguments, kind->id, json_integer(id));
        json_object_set_new(call->arguments, "chosen", json_integer(id));
    }
}

static bool add_user(struct call *call)
{
    choose_id(call, &USER);
    return call_check(call, "users") &&
           call_run(call, "UPDATE cluster SET last_uid = coalesce(:chosen, last_uid);"
                          "INSERT INTO users (name, uid, groups, nt_hash)"
                          "  VALUES (:name, :uid, coalesce(:groups, '[]'), :nt_hash)") &&
           users_check_system(call);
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
           call_say(call, "user \"%s\" is changed, from the next login", call_text(call, "name"));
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

bool handle_user_list(struct call *call)
{
    return call_answer(call,
                       json_incref(config_rows(call->config, "SELECT name, uid, groups FROM users", NULL)));
}

static bool add_group(struct call *call)
{
    choose_id(call, &GROUP);
    return call_check(call, "groups") &&
           call_run(call, "UPDATE cluster SET last_gid = coalesce(:chosen, last_gid);"
                          "INSERT INTO groups (name, gid) VALUES (:name, :gid)") &&
           users_check_system(call);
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
                    "  (SELECT json_group_array(value) FROM json_each(users.groups) WHERE value != :name)");
}

bool handle_group_delete(struct call *call)
{
    return call_change(call, remove_group) &&
           call_say(call, "group \"%s\" is deleted", call_text(call, "name"));
}

bool handle_group_list(struct call *call)
{
    json_t *groups = config_rows(call->config, "SELECT name, gid FROM groups", NULL);

    rows_for_each (group, groups) {
        json_t *members = json_array();

        rows_for_each (user, call_table(call, "users"))
            if (list_has(json_object_get(user, "groups"), row_text(group, "name")))
                json_array_append(members, json_object_get(user, "name"));
        json_object_set_new(group, "members", members);
    }
    return call_answer(call, json_incref(groups));
}
