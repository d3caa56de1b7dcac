/* Operations on the cluster's membership of an Active Directory domain. */
#include "appliance/admin/users/domain.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/users/domain_password.h"
#include "appliance/admin/users/domain_tool.h"
#include "appliance/admin/users/domain_trusts.h"
#include "appliance/admin/users/handlers.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"

enum { FIRST_ID = 1000000, LAST_ID = 1999999999, PASSWORD_MAX = 1024 };

static const char ADD_DOMAIN[] =
    "INSERT INTO domains (name, workgroup, dns, rfc2307, first_id, last_id, secrets, keytab, "
    "password_changed)"
    "  VALUES (:name, coalesce(:workgroup, ''), coalesce(:dns, '[]'), :ids IS 'rfc2307', :first_id, :last_id,"
    "    coalesce(:secrets, ''), coalesce(:keytab, ''), unixepoch())";

bool domain_upkeep_init(void)
{
    return domain_password_init() && domain_trusts_init();
}

static json_t *joined(const struct call *call)
{
    return json_array_get(call_table(call, "domains"), 0);
}

bool handle_domain_list(struct call *call)
{
    json_t *rows =
        config_rows(call->config,
                    "SELECT domains.name, workgroup, lower(cluster.name) || '.' || domains.name AS host,"
                    "  dns, iif(rfc2307, 'rfc2307', 'rid') AS ids, first_id, last_id,"
                    "  password_every AS seconds_password_every FROM domains, cluster",
                    NULL);

    rows_for_each (row, rows)
        domain_password_describe(row, joined(call));
    return call_answer(call, json_incref(rows));
}

/* Samba's tools would take what follows a "%" in the name for the password. */
static bool check_credentials(struct call *call)
{
    const char *user = call_text(call, "user");
    const char *password = call_text(call, "password");

    if (!*user || strpbrk(user, "%\r\n"))
        return call_refuse_as(call, REFUSAL_INVALID, "user",
                              "name one of the domain's users, such as Administrator");
    if (!*password || strlen(password) > PASSWORD_MAX || strpbrk(password, "\r\n"))
        return call_refuse_as(call, REFUSAL_INVALID, "password",
                              "give the password of \"%.80s\", in one line", user);
    return true;
}

/* Runs a verb of lernas-domain in the administrator's name. A join leaves what it has made in `domain`. */
static bool ask_controller(struct call *call, const char *verb, json_t *domain, const char *last)
{
    return check_credentials(call) && domain_tool_run(call, verb, domain, last);
}

static bool add_domain(struct call *call)
{
    if (joined(call))
        return call_refuse_as(call, REFUSAL_CONFLICT, NULL, "the cluster is in domain %s; leave it first",
                              row_text(joined(call), "name"));
    return domain_trusts_check_join(call) && call_run(call, ADD_DOMAIN);
}

static void complete_arguments(struct call *call)
{
    char *name = text_format("%s", call_text(call, "name"));
    size_t length = strlen(name);

    for (char *letter = name; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    if (length && name[length - 1] == '.')
        name[length - 1] = '\0';
    json_object_set_new(call->arguments, "name", json_string(name));
    free(name);
    if (!call_has(call, "first-id"))
        json_object_set_new(call->arguments, "first-id", json_integer(FIRST_ID));
    if (!call_has(call, "last-id"))
        json_object_set_new(call->arguments, "last-id", json_integer(LAST_ID));
}

/* The controller is asked only for what the configuration would then take. */
bool handle_domain_join(struct call *call)
{
    complete_arguments(call);
    return call_dry_run(call, add_domain) &&
           ask_controller(call, "join", call->arguments, call_text(call, "unit")) &&
           call_change(call, add_domain) &&
           call_say(call, "the cluster is in the domain; give its service addresses the DNS name %s.%s",
                    row_text(call_table(call, "cluster"), "name"), call_text(call, "name"));
}

static bool preview_restart(struct call *call)
{
    int64_t clients = clients_count(call, (struct client_filter){.protocol = "smb"});

    return preview_add(call, EFFECT_CUTS_OFF, clients, "%ld SMB client%s, until they connect again", clients,
                       plural(clients));
}

bool preview_domain_join(struct call *call)
{
    complete_arguments(call);
    return call_dry_run(call, add_domain) && (!call_has(call, "password") || check_credentials(call)) &&
           preview_restart(call);
}

bool handle_domain_check(struct call *call)
{
    return domain_need(call) && domain_tool_run_in(call, "check", DOMAIN_DIRECTORY, joined(call), NULL) &&
           call_say(call, "%s accepts the cluster's account", row_text(joined(call), "name"));
}

static bool remove_domain(struct call *call)
{
    return domain_need(call) && call_run(call, "DELETE FROM domains");
}

bool handle_domain_leave(struct call *call)
{
    bool deleting = call_has(call, "user") || call_has(call, "password");

    return call_dry_run(call, remove_domain) &&
           (!deleting || ask_controller(call, "leave", joined(call), row_text(joined(call), "workgroup"))) &&
           call_change(call, remove_domain) &&
           call_say(call, "the cluster has left the domain, and its account there %s",
                    deleting ? "is deleted" : "remains");
}

bool preview_domain_leave(struct call *call)
{
    bool deleting = call_has(call, "user") || call_has(call, "password");

    if (!call_dry_run(call, remove_domain) || (deleting && !check_credentials(call)))
        return false;
    preview_add(call, EFFECT_CUTS_OFF, 1, "every user of domain %s; their files stay",
                row_text(joined(call), "name"));
    preview_add(call, EFFECT_DESTROYS, deleting, "the cluster's account in the domain");
    return preview_restart(call);
}
