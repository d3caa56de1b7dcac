#include "appliance/config/share_rules.h"

#include <string.h>

#include "appliance/config/alert_rules.h"
#include "appliance/config/names.h"
#include "appliance/config/samba.h"

enum { COMMENT_MAX = 256, EXPORT_ID_MAX = 65535 };

bool check_flavours(const struct check *check, const char *column, const char *field, const char *name)
{
    rows_for_each (item, json_object_get(check->row, column)) {
        const char *flavour = json_string_value(item);

        if (strcmp(flavour, "sys") == 0)
            continue;
        if (strcmp(flavour, "krb5") != 0 && strcmp(flavour, "krb5i") != 0 && strcmp(flavour, "krb5p") != 0)
            return refuse(check->refusal, field, "\"%.80s\" is none of sys, krb5, krb5i and krb5p", flavour);
        if (!json_array_size(json_object_get(check->settings, "domains")))
            return refuse_as(REFUSAL_CONFLICT, check->refusal, field,
                             "share \"%s\" can take %s only while the cluster is in a domain", name, flavour);
    }
    return true;
}

static bool check_nfs_security(const struct check *check)
{
    const char *name = row_text(check->row, "name");
    const json_t *flavours = json_object_get(check->row, "nfs_security");

    if (flavours && !json_array_size(flavours))
        return refuse(check->refusal, "nfs-security", "share \"%s\": name one of sys, krb5, krb5i and krb5p",
                      name);
    return check_flavours(check, "nfs_security", "nfs-security", name);
}

static bool check_audit(const struct check *check)
{
    const char *server = row_text(check->row, "audit_syslog");

    return (!json_object_get(check->row, "audit") ||
            check_field(check, "audit", "^(off|changes|all)$", "off, changes or all")) &&
           (!*server || check_syslog_server(check, "audit-syslog", server));
}

bool check_share(const struct check *check)
{
    const char *name = row_text(check->row, "name");
    const char *comment = row_text(check->row, "comment");
    const char *fault = share_name_fault(name);

    if (fault)
        return refuse(check->refusal, "name", "share \"%.255s\": %s", name, fault);
    if (text_has_control(comment) || strpbrk(comment, "%\\") || text_count_characters(comment) > COMMENT_MAX)
        return refuse(check->refusal, "comment",
                      "share \"%s\": a comment is one line of at most %d characters, without %% or \\", name,
                      COMMENT_MAX);
    if (row_flag(check->row, "continuous_availability") && !samba_has_persistent_handles())
        return refuse_as(
            REFUSAL_CONFLICT, check->refusal, "continuous-availability",
            "share \"%s\" cannot be continuously available: that takes the persistent handles of "
            "Samba 4.25, from Debian 13's backports, and this cluster's Samba is older",
            name);
    if (row_flag(check->row, "nfs_delegations") && DEBIAN == 12)
        return refuse_as(
            REFUSAL_CONFLICT, check->refusal, "nfs-delegations",
            "share \"%s\" cannot have delegations: that takes the NFS-Ganesha of Debian 13, as Debian 12's "
            "can deadlock when it takes a client's state away",
            name);
    if (row_number(check->row, "export_id") > EXPORT_ID_MAX)
        return refuse_as(REFUSAL_LIMIT, check->refusal, NULL,
                         "this cluster has used up its %d NFS export ids", EXPORT_ID_MAX);
    return check_unique(check, "share", "name") &&
           check_length(check, "nfs_security", "nfs-security", NETWORK_MAX) &&
           check_listed(check, "filesystem", "filesystems", "filesystem",
                        row_text(check->row, "filesystem")) &&
           check_networks(check, "networks", "networks") && check_nfs_security(check) && check_audit(check);
}
