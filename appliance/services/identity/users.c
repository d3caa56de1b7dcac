#include "appliance/services/identity/users.h"

#include <shadow.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "base/log.h"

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

json_t *users_of_system(enum id_kind kind)
{
    json_t *entries = system_entries(kind == ID_USER ? PASSWD : GROUP);
    json_t *owners = json_array();

    /* These files need not be UTF-8, but a name that could clash with ours is. */
    rows_for_each (entry, entries)
        json_array_append_new(owners, json_pack("{s:o?, s:O}", "name", json_string(row_text(entry, "name")),
                                                "id", json_object_get(entry, "id")));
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
    rows_for_each (user, replica_table("users"))
        fprintf(out, "%s:%ld:XXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXX:%s:[UX         ]:LCT-00000001:\n",
                row_text(user, "name"), row_number(user, "uid"), row_text(user, "nt_hash"));
}

static void rewrite(const char *path, unsigned mode, const json_t *kept, void (*write_ours)(FILE *out))
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    rows_for_each (entry, kept)
        fprintf(out, "%s\n", row_text(entry, "line"));
    write_ours(out);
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
}
