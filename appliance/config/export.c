#include "appliance/config/export.h"

#include <stdio.h>
#include <stdlib.h>

#include "appliance/config/sections.h"
#include "appliance/config/syntax.h"

const struct section_kind section_kinds[SECTION_KINDS] = {
    {"cluster", "cluster", NULL,
     "cache_size,disk_patterns,share_mode,share_networks,share_root_squash,discovery,smb1,patience,"
     "disk_timeout,administrators,backup_operators,time_zone,min_password_length,lockout_attempts,lockout_"
     "time",
     "", NULL},
    {"address", "addresses", "address", "home", "", "TRUE"},
    {"filesystem", "filesystems", "name", "id,volume,copies,preferred_heads,scrub_every", "id,volume", NULL},
    {"share", "shares", "name",
     "filesystem,comment,nfs,smb,networks,read_only,root_squash,nfs_security,smb_signing,smb_encryption,"
     "sync_on_write,sync_on_close,time_machine,guest,defragment_every,"
     "restricted,readers,writers,owner,hide_unreadable,drop_folder,homes",
     "filesystem", "NOT deleting"},
    {"group", "groups", "name", "gid", "", "TRUE"},
    {"user", "users", "name", "uid,groups,nt_hash,disabled", "", "TRUE"},
    {"schedule", "schedules", "name", "share,every,offset,keep,cap,at,day,hourly,daily,weekly,monthly,yearly",
     "", "TRUE"},
    {"policy", "tier_policies", "share", "idle,min_size,above,every", "", "TRUE"},
    {"alert", "alerts", "name", "level,webhook,mail,server,sender,user,password,ca", "", "TRUE"},
    {"export", "export_rules", "name",
     "deny,read_only,root_squash,all_squash,anonymous_uid,anonymous_gid,security", "", "TRUE"},
    {"block", "blocked_clients", "address", "comment", "", "TRUE"},
};

static void write_section(FILE *out, const struct section_kind *kind, const json_t *columns,
                          const json_t *row, char *(*spell)(const json_t *value))
{
    char *heading = spell(kind->key ? json_object_get(row, kind->key) : NULL);

    fprintf(out, "\n[%s%s%s]\n", kind->word, kind->key ? " " : "", heading);
    free(heading);
    rows_for_each (column, columns) {
        char *text = spell(json_object_get(row, json_string_value(column)));

        fprintf(out, "%s =%s%s\n", json_string_value(column), *text ? " " : "", text);
        free(text);
    }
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
        json_t *table = json_object_get(settings, kind->table);

        if (!kind->key)
            write_section(out, kind, columns, table, spell);
        rows_for_each (row, table)
            if (!row_flag(row, "deleting"))
                write_section(out, kind, columns, row, spell);
        json_decref(columns);
    }
    fclose(out);
    return text;
}

char *export_write(struct config *config)
{
    return write_text(config_keep(config, config_settings(config)), syntax_write);
}

char *export_write_verbatim(const json_t *settings)
{
    return write_text(settings, value_text);
}
