#include "appliance/services/identity/users.h"

#include <dirent.h>
#include <errno.h>
#include <shadow.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "base/log.h"
#include "base/macros.h"
#include "lib/disabled_users.h"

#define MARK ":!lernas:"
#define PASSWD "/etc/passwd"
#define GROUP "/etc/group"

/* The lines that are not ours, each as {name, id, line}; or NULL. Both files start NAME:PASSWORD:ID. */
static json_t *system_entries(const char *path)
{
    char *text = file_read(path, NULL);
    json_t *entries = text ? json_array() : NULL;

    for (char *rest = text; rest;) {
        char *line = strsep(&rest, "\n");

        if (!*line || strstr(line, MARK))
            continue;

        json_t *entry = json_pack("{s:o}", "line", json_string_nocheck(line));
        uint64_t id;

        json_object_set_new(entry, "name", json_string_nocheck(strsep(&line, ":")));
        strsep(&line, ":");
        json_object_set_new(
            entry, "id",
            json_integer(line && number_parse(strsep(&line, ":"), UINT32_MAX, &id) ? (json_int_t)id : 0));
        json_array_append_new(entries, entry);
    }
    free(text);
    return entries;
}

/* Debian has these groups, and nothing on a head depends on them. A group of ours may hide one. */
static bool yields(const char *group)
{
    static const char *const idle[] = {"audio", "backup",   "fax",   "games", "mail",
                                       "news",  "operator", "staff", "video", "voice"};

    for (size_t i = 0; i < COUNT_OF(idle); i++)
        if (strcmp(group, idle[i]) == 0)
            return true;
    return false;
}

json_t *users_of_system(enum id_kind kind)
{
    json_t *entries = system_entries(kind == ID_USER ? PASSWD : GROUP);
    json_t *owners = json_array();

    /* These files need not be UTF-8, but a name that could clash with ours is. */
    rows_for_each (entry, entries) {
        const char *name = row_text(entry, "name");

        json_array_append_new(owners, json_pack("{s:o?, s:O}", "name",
                                                kind == ID_GROUP && yields(name) ? NULL : json_string(name),
                                                "id", json_object_get(entry, "id")));
    }
    json_decref(entries);
    return owners;
}

json_t *users_members(const json_t *settings)
{
    json_t *members = json_object();

    rows_for_each (group, json_object_get(settings, "groups"))
        json_object_set_new(members, row_text(group, "name"), json_array());
    rows_for_each (user, json_object_get(settings, "users")) {
        json_t *name = json_object_get(user, "name");

        rows_for_each (group, json_object_get(user, "groups")) {
            json_t *list = json_object_get(members, json_string_value(group));

            /* A user may name a group twice. */
            if (json_array_get(list, json_array_size(list) - 1) != name)
                json_array_append(list, name);
        }
    }
    return members;
}

static void write_passwd(FILE *out)
{
    rows_for_each (user, replica_table("users"))
        fprintf(out, "%s" MARK "%ld:%d::/nonexistent:/usr/sbin/nologin\n", row_text(user, "name"),
                row_number(user, "uid"), USERS_GID);
}

static void write_group(FILE *out)
{
    json_t *members = users_members(replica_settings());

    rows_for_each (group, replica_table("groups")) {
        fprintf(out, "%s" MARK "%ld:", row_text(group, "name"), row_number(group, "gid"));
        rows_for_each (member, json_object_get(members, row_text(group, "name")))
            fprintf(out, "%s%s", member_index ? "," : "", json_string_value(member));
        fputc('\n', out);
    }
    json_decref(members);
}

/* smbpasswd(5): no LAN Manager hash, and a password that does not expire. */
static void write_smbpasswd(FILE *out)
{
    json_t *locked = rows_index(replica_table("lockouts"), "name");

    rows_for_each (user, replica_table("users")) {
        char flags[sizeof "UXDL"];

        snprintf(flags, sizeof flags, "UX%s%s", row_flag(user, "disabled") ? "D" : "",
                 json_object_get(locked, row_text(user, "name")) ? "L" : "");
        fprintf(out, "%s:%ld:XXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXX:%s:[%-11s]:LCT-00000001:\n",
                row_text(user, "name"), row_number(user, "uid"), row_text(user, "nt_hash"), flags);
    }
    json_decref(locked);
}

static bool is_hidden(const char *path, const json_t *entry)
{
    const char *name = row_text(entry, "name");

    return strcmp(path, GROUP) == 0 && yields(name) && rows_find(replica_table("groups"), "name", name);
}

/* Of two lines with one name, the first counts. */
static void rewrite(const char *path, unsigned mode, const json_t *kept, void (*write_ours)(FILE *out))
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    rows_for_each (entry, kept)
        if (!is_hidden(path, entry))
            fprintf(out, "%s\n", row_text(entry, "line"));
    write_ours(out);
    rows_for_each (entry, kept)
        if (is_hidden(path, entry))
            fprintf(out, "%s\n", row_text(entry, "line"));
    fclose(out);
    render_text(path, text, mode);
    free(text);
}

static void rewrite_system_file(const char *path, void (*write_ours)(FILE *out))
{
    json_t *kept = system_entries(path);

    if (kept)
        rewrite(path, 0644, kept, write_ours);
    else
        log_error("%s cannot be read: %m", path);
    json_decref(kept);
}

static void mark_disabled_users(void)
{
    json_t *uids = json_object();

    directory_make(DISABLED_USERS_DIRECTORY, 0755);

    DIR *directory = opendir(DISABLED_USERS_DIRECTORY);

    rows_for_each (user, replica_table("users")) {
        if (!row_flag(user, "disabled"))
            continue;

        char *uid = value_text(json_object_get(user, "uid"));

        if (!directory || (mknodat(dirfd(directory), uid, S_IFREG | 0644, 0) && errno != EEXIST))
            log_error("user \"%s\" cannot be disabled for NFS: %m", row_text(user, "name"));
        json_object_set_new(uids, uid, json_true());
        free(uid);
    }
    for (const struct dirent *entry; directory && (entry = readdir(directory));)
        if (entry->d_name[0] != '.' && !json_object_get(uids, entry->d_name))
            unlinkat(dirfd(directory), entry->d_name, 0);
    if (directory)
        closedir(directory);
    json_decref(uids);
}

void users_reconcile(void)
{
    static uint64_t rendered;

    if (!render_changed(&rendered))
        return;

    bool locked = lckpwdf() == 0;

    rewrite_system_file(PASSWD, write_passwd);
    rewrite_system_file(GROUP, write_group);
    if (locked)
        ulckpwdf();
    rewrite(SMBPASSWD_FILE, 0600, NULL, write_smbpasswd);
    mark_disabled_users();
}
