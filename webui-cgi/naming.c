#include "naming.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/rows.h"
#include "base/macros.h"

enum { NAME_SIZE = 128 };

static void replace(char *text, char from, char to)
{
    while ((text = strchr(text, from)))
        *text++ = to;
}

json_t *naming_path(const char *prefix, const struct operation *operation)
{
    char path[NAME_SIZE];

    snprintf(path, sizeof(path), "%s/%s", prefix, operation->name);
    replace(path, ' ', '/');
    return json_string(path);
}

const struct operation *naming_operation(const char *path)
{
    char name[NAME_SIZE];

    if (*path != '/')
        return NULL;
    snprintf(name, sizeof(name), "%s", path + 1);
    replace(name, '/', ' ');
    return operation_find(operations, name);
}

json_t *naming_anchor(const struct operation *list)
{
    char anchor[NAME_SIZE];

    snprintf(anchor, sizeof(anchor), "%s", list->name);
    replace(anchor, ' ', '-');
    return json_string(anchor);
}

bool naming_is_one_of(const char *word, const char *words)
{
    json_t *list = list_split(words);
    bool found = list_has(list, word);

    json_decref(list);
    return found;
}

static int noun_length(const struct operation *operation)
{
    return (int)strcspn(operation->name, " ");
}

bool naming_is_about(const struct operation *operation, const char *noun)
{
    size_t length = (size_t)noun_length(operation);

    return strcspn(noun, " ") == length && strncmp(operation->name, noun, length) == 0;
}

const char *naming_verb(const struct operation *operation)
{
    const char *space = strchr(operation->name, ' ');

    return space ? space + 1 : operation->name;
}

enum { ON_LIST = 1, ON_ROWS = 2, CREATES = 4 };

/* Where an operation's name does not tell what it belongs to, or makes a poor title. */
static const struct placement {
    const char *operation;
    const char *list;
    unsigned where;
    const char *title;
    const char *button;
} placements[] = {
    /* clang-format off */
    {"cluster token", "head list", ON_LIST | CREATES, .title = "Invite a head"},
    {"cluster shutdown", "head list", ON_LIST, .title = "Shut down the cluster"},
    {"cluster recover", .title = "Recover a cluster"},
    {"head set", .title = "Change a head's address", .button = "Change address"},
    {"config undo", .title = "Undo the change"},
    {"certificate reset", .title = "Go back to a self-signed certificate"},
    {"fence set", "guard list", .title = "Set a fence agent", .button = "Fence agent"},
    {"fence remove", "guard list", .title = "Remove a fence agent", .button = "Remove agent"},
    {"update start", .where = ON_LIST | CREATES},
    {"domain join", .where = ON_LIST | CREATES, .title = "Join a domain"},
    {"domain set", .title = "Schedule password changes"},
    {"domain change-password", .title = "Change the computer's password"},
    {"volume add-disk", .title = "Add a disk"},
    {"volume replace-disk", .title = "Replace a disk"},
    {"volume remove-disk", .title = "Remove a disk"},
    {"volume set-domain", .title = "Set a disk's domain", .button = "Set a domain"},
    {"volume set-copies", .title = "Set the number of copies", .button = "Set copies"},
    {"volume set-layout", .title = "Change the layout", .button = "Change layout"},
    {"volume change-key", .title = "Change the key", .button = "Change key"},
    {"volume unlock", .title = "Unlock a volume"},
    {"volume layouts", .title = "Compare layouts"},
    {"volume set", .title = "Schedule scrubs", .button = "Schedule scrubs"},
    {"fs prefer", .title = "Choose preferred heads"},
    {"file list", .title = "List a directory"},
    {"file show", .title = "Show a file"},
    {"file find", .title = "Find files"},
    {"file versions", .title = "Show a file's versions"},
    {"file acl", .title = "Show who has access"},
    {"file grant", .title = "Set access"},
    {"file chown", .title = "Set the owner"},
    {"job wait", .title = "Wait for a job"},
    {"share defragment", .list = "share usage"},
    {"clone", .title = "Clone a file or directory"},
    {"snapshot create-all", .where = ON_LIST, .title = "Snapshot every share"},
    {"snapshot restore", .title = "Restore from a snapshot"},
    {"snapshot diff", .title = "Show the changes", .button = "Changes"},
    {"peer token", .where = ON_LIST | CREATES, .title = "Make a token"},
    {"peer shares", .title = "Show what a peer offers", .button = "Its shares"},
    {"replica run", .title = "Run a replica", .button = "Run now"},
    {"replica clone", .title = "Clone a replica for a drill"},
    {"replica reverse", .where = ON_LIST, .title = "Reverse a share"},
    {"burst restore", .title = "Restore the files of a burst", .button = "Restore files"},
    {"undelete restore", .title = "Restore a deleted file"},
    {"undelete set", "undelete shares", .title = "Keep deleted files"},
    {"undelete purge", "undelete shares", .title = "Purge deleted files"},
    {"quota set", .where = ON_LIST | ON_ROWS | CREATES, .title = "Set a quota"},
    {"tier set", .title = "Choose an archive"},
    {"tier out", .where = ON_LIST, .title = "Move to the archive"},
    {"tier in", .where = ON_LIST, .title = "Bring back"},
    {"policy set", .where = ON_LIST | ON_ROWS | CREATES, .title = "Set a policy"},
    {"export add", .title = "Add an NFS rule"},
    {"export set", .title = "Edit an NFS rule"},
    {"export remove", .title = "Remove an NFS rule"},
    {"client block", .where = ON_LIST | ON_ROWS, .title = "Block a client"},
    {"client unblock", "client blocks", .title = "Unblock a client"},
    {"lock break", .title = "Break a lock"},
    {"totp reset", "account list", .title = "Remove a second factor", .button = "Remove second factor"},
    {"user import", .title = "Import users"},
    {"network create", .title = "Add a bond or VLAN"},
    {"network set", .title = "Edit an interface"},
    {"network delete", .title = "Delete a bond or VLAN"},
    {"iscsi remove", .title = "Remove a target"},
    {"system update", .title = "Update this head"},
    {"system restart", .title = "Restart this head"},
    {"iscsi show", .title = "Show the initiator"},
    {"iscsi add", .title = "Add a portal"},
    {"nvme add", .title = "Add a portal"},
    {"nvme remove", .title = "Remove a subsystem"},
    {"nvme show", .title = "Show the host's name"},
    {"multipath rescan", .title = "Rescan for LUNs"},
    {"system revert", .title = "Go back to the other system"},
    {"head link", .title = "Set the second link"},
    {"time set", .title = "Choose time servers"},
    {"system authorize", .title = "Allow SSH"},
    {"support bundle", .title = "Download a support bundle"},
    /* clang-format on */
};

static struct placement placement_of(const struct operation *operation)
{
    for (size_t i = 0; i < COUNT_OF(placements); i++)
        if (strcmp(placements[i].operation, operation->name) == 0)
            return placements[i];
    return (struct placement){0};
}

static bool is_list(const struct operation *operation)
{
    parameters_for_each (parameter, operation)
        if (parameter->required)
            return false;
    return operation->columns;
}

const struct operation *naming_list_of(const struct operation *operation)
{
    if (placement_of(operation).list)
        return operation_find(operations, placement_of(operation).list);
    if (is_list(operation))
        return operation;
    for (const struct operation *other = operations; other->name; other++) {
        if (is_list(other) && naming_is_about(other, operation->name))
            return other;
    }
    return NULL;
}

bool naming_creates(const struct operation *operation)
{
    return strcmp(naming_verb(operation), "create") == 0 || strcmp(naming_verb(operation), "add") == 0 ||
           (placement_of(operation).where & CREATES);
}

bool naming_acts_on_one(const struct operation *operation)
{
    const struct parameter *first = operation->parameters;

    if (placement_of(operation).where)
        return placement_of(operation).where & ON_ROWS;
    return first && first->name && first->positional && first->type != PARAMETER_DOCUMENT &&
           !naming_creates(operation) && naming_list_of(operation) && !is_list(operation);
}

bool naming_acts_on_list(const struct operation *operation)
{
    return (placement_of(operation).where & ON_LIST) || !naming_acts_on_one(operation);
}

bool naming_is_key(const struct operation *operation, const struct parameter *parameter)
{
    if (!naming_acts_on_one(operation))
        return false;
    if (!naming_list_of(operation)->keys)
        return parameter == operation->parameters;

    json_t *keys = list_split(naming_list_of(operation)->keys);
    bool is_key = list_has(keys, parameter->name);

    json_decref(keys);
    return is_key;
}

/* Things that the command line calls by a number. */
static const struct numbered {
    const char *list;
    const char *thing;
    const char *columns;
} numbered[] = {
    {"undelete list", "Deleted file", "path,share,deleted"},
    {"lock list", "Open file or lock", "path,share,kind,who,client"},
    {"burst list", "Burst", "user,client,share,time"},
    {"job list", "Job", "kind,subject,state,filesystem,id"},
    {"config history", "Change", "what,who,time,generation"},
};

static struct numbered numbered_in(const struct operation *list)
{
    for (size_t i = 0; list && i < COUNT_OF(numbered); i++)
        if (strcmp(numbered[i].list, list->name) == 0)
            return numbered[i];
    return (struct numbered){0};
}

const char *naming_row_columns(const struct operation *list)
{
    return numbered_in(list).columns;
}

json_t *naming_sentence(const char *text)
{
    return text && *text ? json_sprintf("%c%s", toupper((unsigned char)*text), text + 1) : json_string("");
}

static const char *spelled_out(const char *word)
{
    static const char *const spellings[][2] = {
        {"nfs", "NFS"},
        {"guard", "guards"},
        {"rollback", "roll back"},
        {"smb", "SMB"},
        {"smb1", "SMB1"},
        {"uid", "UID"},
        {"gid", "GID"},
        {"id", "ID"},
        {"ssh", "SSH"},
        {"vlan", "VLAN"},
        {"dns", "DNS"},
        {"iscsi", "iSCSI"},
        {"nvme", "NVMe"},
        {"url", "URL"},
        {"mtu", "MTU"},
        {"ca", "CA"},
        {"set", "edit"},
        {"fs", "filesystem"},
        {"config", "configuration"},
    };

    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        if (strcmp(word, spellings[i][0]) == 0)
            return spellings[i][1];
    }
    return word;
}

json_t *naming_label(const char *name)
{
    char words[NAME_SIZE];
    char label[NAME_SIZE] = "";
    size_t length = 0;

    snprintf(words, sizeof(words), "%s", name);
    for (char *rest = words; rest && length < sizeof(label);)
        length += (size_t)snprintf(label + length, sizeof(label) - length, "%s%s", length ? " " : "",
                                   spelled_out(strsep(&rest, "-_ ")));
    return strncmp(label, "iSCSI", 5) == 0 ? json_string(label) : naming_sentence(label);
}

json_t *naming_field(const struct operation *operation, const char *parameter)
{
    if (operation && naming_is_about(operation, "certificate") && strcmp(parameter, "file") == 0)
        return json_string("Certificate");
    if (strcmp(parameter, "access") == 0 && !(operation && naming_is_about(operation, "file")))
        return json_string("Who may use it");
    if (operation && naming_is_one_of(parameter, "id,generation") &&
        numbered_in(naming_list_of(operation)).thing)
        return json_string(numbered_in(naming_list_of(operation)).thing);
    if (operation && naming_is_about(operation, "snapshot") && naming_acts_on_one(operation) &&
        strcmp(parameter, "name") == 0)
        return json_string("Snapshot");
    return naming_label(parameter);
}

json_t *naming_title(const struct operation *operation)
{
    char words[NAME_SIZE];

    if (placement_of(operation).title)
        return json_string(placement_of(operation).title);
    if (naming_verb(operation) == operation->name)
        return naming_label(operation->name);
    snprintf(words, sizeof(words), "%s %.*s", naming_verb(operation), noun_length(operation),
             operation->name);
    return naming_label(words);
}

json_t *naming_button(const struct operation *operation)
{
    const char *button = placement_of(operation).button;

    return button ? json_string(button) : naming_label(naming_verb(operation));
}

const char *naming_type(enum parameter_type type)
{
    static const char *const names[] = {
        [PARAMETER_TEXT] = "text",         [PARAMETER_NAME] = "name",         [PARAMETER_SECRET] = "secret",
        [PARAMETER_NUMBER] = "number",     [PARAMETER_COUNT] = "number",      [PARAMETER_SIZE] = "size",
        [PARAMETER_FLAG] = "flag",         [PARAMETER_SWITCH] = "switch",     [PARAMETER_LIST] = "list",
        [PARAMETER_DOCUMENT] = "document", [PARAMETER_DURATION] = "duration",
    };

    return names[type];
}
