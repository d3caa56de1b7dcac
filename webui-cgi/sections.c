#include "sections.h"

#include <string.h>
#include <unistd.h>

#include "activity_page.h"
#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/machine.h"
#include "base/macros.h"
#include "files_page.h"
#include "history_page.h"
#include "naming.h"

/* clang-format off */
#define LIST(operation, heading) {operation, heading, NULL, 0}
/* clang-format on */

#define NO_SHARES "There are no shares yet."

/* The last one takes every operation that has no place in another. */
static const struct section sections[] = {
    /* clang-format off */
    {"/", "Dashboard", "dashboard", "", .lists = {{0}}},
    {"/activity", "Activity", "activity", "top", .serve = activity_page_serve},
    {"/history", "History", "history", "history", .serve = history_page_serve},
    {"/files", "Files", "files", "file", .serve = files_page_serve},
    {"/shares", "Shares", "shares", "", .job = "Share", .lists = {
        {"share list", "Shares", "There are none. A share is a folder that clients reach over NFS or SMB.", 0},
        {"share usage", "Space", NO_SHARES, 0},
        {"export list", "NFS rules", "There are none, so each share's own settings hold.", 0}}},
    {"/users", "Users", "users", "", .lists = {
        LIST("user list", "Users"), LIST("group list", "Groups"),
        {"domain list", "Active Directory", "The cluster is in no domain.", 0},
        {"domain trusts", "Trusted domains", "There are none. Those that the domain trusts appear by themselves.", 0}}},
    {"/clients", "Clients", "clients", "", .lists = {
        {"client list", "Clients", "Nobody is connected.", 0}, {"lock list", "Open files and locks", NULL, LISTING_FILTERED},
        {"client blocks", "Blocked clients", "Nobody is blocked.", 0}}},
    {"/snapshots", "Snapshots", "snapshots", "clone", .job = "Protect", .lists = {
        {"snapshot list", "Snapshots", "There are none. A snapshot takes an instant, and no space at first.", LISTING_FILTERED},
        {"schedule list", "Schedules", "There are none, so no snapshot is taken by itself.", 0}}},
    {"/replicas", "Replicas", "replicas", "", .lists = {
        {"replica list", "Replicas", "There are none. A replica is a read-only copy, here, of a peer's share.", 0},
        {"peer list", "Peers", "There are none. Make a token on one cluster, and add it as a peer on the other.", 0}}},
    {"/audit", "File audit", "audit", "", .lists = {
        {"burst list", "Ransomware alerts", "There are none. A share's guard is switched on among its settings.", LISTING_LOG},
        {"access list", "Who did what", "Nothing is recorded. A share's audit is switched on among its settings.", LISTING_FILTERED}}},
    {"/undelete", "Undelete", "undelete", "", .lists = {
        {"undelete list", "Deleted files", "There are none. A share keeps them once it is told to, below.", LISTING_FILTERED},
        {"undelete shares", "Shares", NO_SHARES, 0}}},
    {"/quotas", "Quotas", "quotas", "", .job = "Manage space", .lists = {{"quota list", "Use and limits", NO_SHARES, LISTING_FILTERED}}},
    {"/tiering", "Tiering", "tiering", "", .lists = {
        LIST("tier list", "Archives"), {"policy list", "Policies", "There are none, so no file is archived by itself.", 0}}},
    {"/volumes", "Volumes", "volumes", "inspect", .lists = {
        LIST("volume list", "Volumes"), LIST("disk list", "Disks"),
        {"job list", "Jobs", "None has run lately.", LISTING_LOG},
        {"damage list", "Damaged files", "No file is known to be damaged.", 0}, LIST("fs list", "Filesystems"),
        LIST("feature list", "Format features")}},
    {"/heads", "Heads", "heads", "", .job = "Run the cluster", .lists = {
        LIST("head list", "Heads"), LIST("guard list", "Guards"),
        {"update list", "Rolling update", "None has been started.", 0}}},
    {"/addresses", "Addresses", "addresses", "", .lists = {LIST("address list", "Service addresses")}},
    {"/machine", "Machine", "machine", "", .lists = {
        LIST("network list", "Network"), LIST("iscsi list", "iSCSI targets"),
        LIST("nvme list", "NVMe subsystems"), LIST("multipath list", "Multipath"),
        LIST("time list", "Time"), LIST("system list", "System")}},
    {"/events", "Events", "events", "", .lists = {
        {"event list", "Events", NULL, LISTING_LOG},
        {"alert list", "Alerts", "Nobody is told when something fails.", 0},
        {"audit list", "Audit log", NULL, LISTING_LOG}}},
    {"/support", "Support", "support", "support,trace,status,traffic,metrics", .lists = {{0}}},
    {"/settings", "Settings", "settings", "", .lists = {
        LIST("account list", "Administrators"), LIST("token list", "API tokens"),
        {"config history", "Configuration", NULL, LISTING_LOG}}},
    /* clang-format on */
};

const struct section *sections_find(const char *path)
{
    for (const struct section *section = sections; section < sections + COUNT_OF(sections); section++)
        if (strcmp(section->path, path) == 0)
            return section;
    return NULL;
}

bool sections_has(const char *path)
{
    return strcmp(path, "/machine") != 0 || access(MACHINE_TOOL, X_OK) == 0;
}

bool sections_lists(const struct section *section, const struct operation *operation)
{
    for (size_t i = 0; i < SECTION_LISTS_MAX && section->lists[i].operation; i++)
        if (naming_list_of(operation) == operation_find(operations, section->lists[i].operation))
            return true;
    return false;
}

static bool offers_it(const struct section *section, const struct operation *operation)
{
    json_t *nouns = list_split(section->nouns);
    bool offered = sections_lists(section, operation);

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
        for (size_t i = 0; i < SECTION_LISTS_MAX && section->lists[i].operation; i++)
            if (strcmp(section->lists[i].operation, operation->name) == 0)
                return json_pack("{s:o, s:s}", "text", json_sprintf("the %s page", section->label), "href",
                                 section->path);
    return NULL;
}

json_t *sections_place_of(const struct operation *operation)
{
    const struct section *section = sections_find(sections_home(operation));

    for (size_t i = 0; i < SECTION_LISTS_MAX && section->lists[i].operation; i++) {
        if (strcmp(section->lists[i].operation, operation->name) != 0)
            continue;

        json_t *anchor = naming_anchor(operation);
        json_t *link = json_pack("{s:o, s:o}", "text", json_sprintf("Go to %s", section->lists[i].heading),
                                 "href", json_sprintf("%s#%s", section->path, json_string_value(anchor)));

        json_decref(anchor);
        return link;
    }
    return json_pack("{s:o, s:s}", "text", json_sprintf("Go to %s", section->label), "href", section->path);
}

json_t *sections_navigation(const char *current)
{
    json_t *menu = json_pack("{s:[], s:[]}", "main", "jobs");
    json_t *links = json_object_get(menu, "main");

    for (const struct section *section = sections; section < sections + COUNT_OF(sections); section++) {
        if (section->job) {
            links = json_array();
            json_array_append_new(json_object_get(menu, "jobs"),
                                  json_pack("{s:s, s:o}", "job", section->job, "links", links));
        }
        if (sections_has(section->path))
            json_array_append_new(links, json_pack("{s:s, s:s, s:s, s:b}", "href", section->path, "label",
                                                   section->label, "icon", section->icon, "current",
                                                   strcmp(section->path, current) == 0));
    }
    return menu;
}
