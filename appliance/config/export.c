#include "appliance/config/export.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/sections.h"
#include "appliance/config/syntax.h"
#include "appliance/config/tree_settings.h"

const struct section_kind section_kinds[SECTION_KINDS] = {
    {"cluster", "cluster", NULL,
     "cache_size,disk_patterns,share_mode,share_networks,share_root_squash,discovery,smb1,patience,"
     "disk_timeout,administrators,backup_operators,time_zone,min_password_length,lockout_attempts,lockout_"
     "time,peer_cache_network",
     "", NULL,
     "disk_timeout,administrators,backup_operators,time_zone,min_password_length,lockout_attempts,lockout_"
     "time,peer_cache_network"},
    {"address", "addresses", "address", "home", "", "TRUE", ""},
    {"filesystem", "filesystems", "name", "id,volume,copies,preferred_heads,scrub_every", "id,volume", NULL,
     ""},
    {"share", "shares", "name",
     "filesystem,comment,nfs,smb,networks,read_only,root_squash,nfs_security,smb_signing,smb_encryption,"
     "sync_on_write,sync_on_close,time_machine,guest,defragment_every,"
     "restricted,readers,writers,owner,hide_unreadable,drop_folder,homes,namesake,continuous_availability,"
     "nfs_delegations,audit,audit_syslog,ransomware_guard",
     "filesystem", "NOT deleting",
     "owner,hide_unreadable,drop_folder,homes,continuous_availability,nfs_delegations,audit,audit_syslog,"
     "ransomware_guard"},
    {"group", "groups", "name", "gid", "", "TRUE", ""},
    {"user", "users", "name", "uid,groups,nt_hash,disabled", "", "TRUE", "disabled"},
    {"schedule", "schedules", "name",
     "share,every,offset,keep,cap,at,day,hourly,daily,weekly,monthly,yearly,lock", "", "TRUE",
     "lock" /* its period and count take the calendar's place */},
    {"policy", "tier_policies", "share", "idle,min_size,above,every", "", "TRUE", ""},
    {"alert", "alerts", "name", "level,webhook,mail,server,sender,user,password,ca", "", "TRUE", "ca"},
    {"syslog", "syslogs", "name", "level,syslog", "", "TRUE", NULL},
    {"export", "export_rules", "name",
     "deny,read_only,root_squash,all_squash,anonymous_uid,anonymous_gid,security", "", "TRUE", NULL},
    {"block", "blocked_clients", "address", "comment", "", "TRUE", NULL},
    {"undelete", TREE_UNDELETE, "share", "keep", "", NULL, NULL},
    {"quota", TREE_QUOTAS, "name", "bytes,soft_bytes,files,soft_files,grace", "", NULL, NULL},
    /* Last, so that a file that was cut short does not claim to have every quota. */
    {"quotas", TREE_QUOTA_SCOPES, "filesystem", "remove_others", "", NULL, NULL},
};

static void write_section(FILE *out, const struct section_kind *kind, const json_t *columns,
                          const json_t *row, char *(*spell)(const json_t *value))
{
    char *heading = spell(kind->key ? json_object_get(row, kind->key) : NULL);

    fprintf(out, "\n[%s%s%s]\n", kind->word, kind->key ? " " : "", heading);
    free(heading);
    rows_for_each (column, columns) {
        const json_t *value = json_object_get(row, json_string_value(column));

        if (!value)
            continue;
        char *text = spell(value);

        fprintf(out, "%s =%s%s\n", json_string_value(column), *text ? " " : "", text);
        free(text);
    }
}

/* A name means the first share that had it. So that no import gives one share's settings to another's files,
 * a later one is marked with its export id. Returns a new row. */
static json_t *mark_namesake(json_t *row, const json_t *former_names)
{
    const json_t *first = json_object_get(former_names, row_text(row, "name"));
    json_t *marked = json_copy(row);

    json_object_del(marked, "namesake");
    if (first && row_number(first, "export_id") != row_number(row, "export_id"))
        json_object_set(marked, "namesake", json_object_get(row, "export_id"));
    return marked;
}

/* A new list. */
static json_t *shares_to_write(const json_t *settings)
{
    json_t *former_names = rows_index(json_object_get(settings, "former_names"), "name");
    json_t *shares = json_array();

    rows_for_each (share, json_object_get(settings, "shares"))
        if (!row_flag(share, "deleting"))
            json_array_append_new(shares, mark_namesake(share, former_names));
    json_decref(former_names);
    return shares;
}

static char *write_text(const json_t *settings, char *(*spell)(const json_t *value))
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    fputs("# A lernas configuration, for \"lernas config import\". It holds passwords, or what is as good.\n",
          out);
    for (const struct section_kind *kind = section_kinds; kind < section_kinds + SECTION_KINDS; kind++) {
        json_t *columns = list_split(kind->columns);
        json_t *table = strcmp(kind->table, "shares") == 0
                            ? shares_to_write(settings)
                            : json_incref(json_object_get(settings, kind->table));

        if (!kind->key)
            write_section(out, kind, columns, table, spell);
        rows_for_each (row, table)
            write_section(out, kind, columns, row, spell);
        json_decref(table);
        json_decref(columns);
    }
    fclose(out);
    return text;
}

char *export_write_whole(struct config *config, json_t *tree_settings)
{
    json_t *settings = config_keep(config, config_settings(config));

    json_object_update(settings, tree_settings);
    return write_text(settings, syntax_write);
}

char *export_write(struct config *config)
{
    return export_write_whole(config, NULL);
}

char *export_write_verbatim(const json_t *settings)
{
    return write_text(settings, value_text);
}
