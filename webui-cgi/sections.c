#include "sections.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "advice.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/machine.h"
#include "base/macros.h"
#include "form.h"
#include "health.h"
#include "listing.h"
#include "naming.h"
#include "quoting.h"

enum { LISTS_MAX = 6 };

/* clang-format off */
#define LIST(operation, heading) {operation, heading, NULL, 0}
/* clang-format on */

/* The last one takes every operation that has no place in another. */
static const struct section {
    const char *path;
    const char *label;
    const char *icon;
    const char *nouns; /* of the operations that belong here, beside those on its lists */
    struct listing_spec lists[LISTS_MAX];
} sections[] = {
    /* clang-format off */
    {"/", "Dashboard", "dashboard", "", {{0}}},
    {"/shares", "Shares", "shares", "", {LIST("share list", "Shares"), LIST("share usage", "Space")}},
    {"/snapshots", "Snapshots", "snapshots", "clone", {
        {"snapshot list", "Snapshots", "There are none. A snapshot takes an instant, and no space at first.", LISTING_FILTERED},
        LIST("schedule list", "Schedules")}},
    {"/undelete", "Undelete", "undelete", "", {
        {"undelete list", "Deleted files", "There are none. A share keeps them once it is told to, below.", LISTING_FILTERED},
        LIST("undelete shares", "Shares")}},
    {"/quotas", "Quotas", "quotas", "", {{"quota list", "Use and limits", NULL, LISTING_FILTERED}}},
    {"/tiering", "Tiering", "tiering", "", {LIST("tier list", "Archives"), LIST("policy list", "Policies")}},
    {"/clients", "Clients", "clients", "", {
        {"client list", "Clients", "Nobody is connected.", 0}, {"lock list", "Open files and locks", NULL, LISTING_FILTERED}}},
    {"/users", "Users", "users", "", {
        LIST("user list", "Users"), LIST("group list", "Groups"),
        {"domain list", "Active Directory", "The cluster is in no domain.", 0}}},
    {"/volumes", "Volumes", "volumes", "inspect", {
        LIST("volume list", "Volumes"), LIST("disk list", "Disks"),
        {"job list", "Jobs", "None has run lately.", LISTING_LOG},
        {"damage list", "Damaged files", "No file is known to be damaged.", 0}, LIST("fs list", "Filesystems"),
        LIST("feature list", "Format features")}},
    {"/heads", "Heads", "heads", "", {
        LIST("head list", "Heads"), LIST("guard list", "Guards"),
        {"update list", "Rolling update", "None has been started.", 0}}},
    {"/addresses", "Addresses", "addresses", "", {LIST("address list", "Service addresses")}},
    {"/machine", "Machine", "machine", "", {
        LIST("network list", "Network"), LIST("iscsi list", "iSCSI targets"), LIST("multipath list", "Multipath"),
        LIST("time list", "Time"), LIST("system list", "System")}},
    {"/events", "Events", "events", "", {
        {"event list", "Events", NULL, LISTING_LOG},
        {"alert list", "Alerts", "Nobody is told when something fails.", 0},
        {"audit list", "Audit log", NULL, LISTING_LOG}}},
    {"/support", "Support", "support", "support,trace,status,traffic,metrics", {{0}}},
    {"/settings", "Settings", "settings", "", {
        LIST("account list", "Administrators"), LIST("token list", "API tokens"),
        {"config history", "Configuration", NULL, LISTING_LOG}}},
    /* clang-format on */
};

bool sections_has(const char *path)
{
    return strcmp(path, "/machine") != 0 || access(MACHINE_TOOL, X_OK) == 0;
}

static bool lists_it(const struct section *section, const struct operation *operation)
{
    for (size_t i = 0; i < LISTS_MAX && section->lists[i].operation; i++)
        if (naming_list_of(operation) == operation_find(operations, section->lists[i].operation))
            return true;
    return false;
}

static bool offers_it(const struct section *section, const struct operation *operation)
{
    json_t *nouns = list_split(section->nouns);
    bool offered = lists_it(section, operation);

    rows_for_each (noun, nouns)
        offered |= naming_is_about(operation, json_string_value(noun));
    json_decref(nouns);
    return offered;
}

const char *sections_home(const struct operation *operation)
{
    const struct section *section = sections;

    while (section + 1 < sections + COUNT_OF(sections) && !offers_it(section, operation))
        section++;
    return section->path;
}

json_t *sections_link_to(const struct operation *operation)
{
    if (strcmp(operation->name, "status") == 0)
        return json_pack("{s:s, s:s}", "text", "the dashboard", "href", "/");
    for (const struct section *section = sections; section < sections + COUNT_OF(sections); section++)
        for (size_t i = 0; i < LISTS_MAX && section->lists[i].operation; i++)
            if (strcmp(section->lists[i].operation, operation->name) == 0)
                return json_pack("{s:o, s:s}", "text", json_sprintf("the %s page", section->label), "href",
                                 section->path);
    return NULL;
}

json_t *sections_navigation(const char *current)
{
    json_t *menu = json_array();

    for (const struct section *section = sections; section < sections + COUNT_OF(sections); section++)
        if (sections_has(section->path))
            json_array_append_new(menu, json_pack("{s:s, s:s, s:s, s:b}", "href", section->path, "label",
                                                  section->label, "icon", section->icon, "current",
                                                  strcmp(section->path, current) == 0));
    return menu;
}

static bool is_moot(const json_t *status, const struct operation *operation)
{
    if (strcmp(operation->name, "cluster recover") == 0)
        return json_array_size(json_object_get(status, "filesystems"));
    if (strcmp(operation->name, "cluster create") == 0 || strcmp(operation->name, "cluster join") == 0)
        return json_array_size(json_object_get(status, "heads"));
    return false;
}

static json_t *other_operations(const struct context *context, const json_t *status,
                                const struct section *section)
{
    json_t *others = json_array();

    for (const struct operation *operation = operations; operation->name; operation++)
        if (form_offered(operation) && context_may_run(context, operation) && !lists_it(section, operation) &&
            strcmp(sections_home(operation), section->path) == 0 && !is_moot(status, operation))
            json_array_append_new(others,
                                  json_pack("{s:o, s:o, s:s}", "href", naming_path("/do", operation), "label",
                                            naming_title(operation), "summary", operation->summary));
    return others;
}

static void add_command(json_t *commands, const char *system, json_t *text)
{
    json_array_append_new(commands, json_pack("{s:s, s:o}", "system", system, "text", text));
}

static json_t *connection_model(const json_t *share, const char *address)
{
    const char *name = row_text(share, "name");
    char *export = text_format("%s:/%s", address, name);
    char *export_word = quote_shell(export);
    char *in_url = quote_url(name);
    json_t *commands = json_array();

    if (row_flag(share, "nfs"))
        add_command(commands, "Linux", json_sprintf("sudo mount -t nfs %s /mnt", export_word));
    if (row_flag(share, "smb")) {
        /* A share's name holds neither a double quote nor a percent sign, and cmd.exe heeds nothing else
         * here. */
        add_command(commands, "Windows", json_sprintf("net use * \"\\\\%s\\%s\"", address, name));
        add_command(commands, "macOS", json_sprintf("open smb://%s/%s", address, in_url));
    }
    free(in_url);
    free(export_word);
    free(export);
    return json_pack("{s:s, s:o}", "name", name, "commands", commands);
}

/* Shares take the addresses in turn, so that people who copy the commands spread over the heads. */
static json_t *connection_views(const struct context *context, const json_t *shares)
{
    json_t *addresses = context_ask(context, "address list", NULL);
    json_t *models = json_array();

    rows_for_each (share, json_array_size(addresses) ? shares : NULL) {
        const json_t *address = json_array_get(addresses, share_index % json_array_size(addresses));
        json_t *model = connection_model(share, row_text(address, "address"));

        json_object_set_new(model, "open", json_boolean(share_index + 1 == json_array_size(shares)));
        json_array_append_new(models, model);
    }
    json_decref(addresses);
    return models;
}

/* A service address may lead to any head, and the Machine page is about that one alone. */
static json_t *title_of(const json_t *status, const struct section *section)
{
    const char *head = strcmp(section->path, "/machine") == 0 ? row_text(status, "head") : "";

    return json_sprintf("%s%s%s", section->label, *head ? ": " : "", head);
}

/* Where something is badly wrong, no page looks as if all were well. */
static json_t *alarm_model(const json_t *status)
{
    json_t *health = status ? health_of(status) : NULL;
    json_t *model = row_is(health, "tone", "bad") ? advice_banner(health) : NULL;

    json_decref(health);
    return model;
}

static void serve(const struct context *context, const struct section *section)
{
    json_t *status = context_ask(context, "status", NULL);
    json_t *listings = json_array();

    for (size_t i = 0; i < LISTS_MAX && section->lists[i].operation; i++)
        if (strcmp(section->lists[i].operation, "update list") != 0 || sections_has("/machine"))
            json_array_append_new(listings, listing_model(context, &section->lists[i]));

    const json_t *shares = json_object_get(json_array_get(listings, 0), "found");
    json_t *connections = strcmp(section->path, "/shares") == 0 ? connection_views(context, shares) : NULL;
    json_t *certificate =
        strcmp(section->path, "/settings") == 0 ? context_ask(context, "certificate show", NULL) : NULL;

    context_show(context, HTTP_OK, "section",
                 json_pack("{s:b, s:o, s:s, s:o?, s:o, s:o?, s:o?, s:o}", "has_lists",
                           json_array_size(listings) > 0, "title", title_of(status, section), "home",
                           section->path, "health", alarm_model(status), "listings", listings, "connections",
                           connections, "certificate", certificate, "others",
                           other_operations(context, status, section)));
    json_decref(status);
}

bool sections_serve(const struct context *context, const char *path)
{
    for (const struct section *section = sections; section < sections + COUNT_OF(sections); section++) {
        if (strcmp(section->path, path) == 0) {
            serve(context, section);
            return true;
        }
    }
    return false;
}
