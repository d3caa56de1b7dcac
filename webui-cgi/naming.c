#include "naming.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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

static bool invites(const struct operation *operation)
{
    return strcmp(operation->name, "cluster token") == 0;
}

const struct operation *naming_list_of(const struct operation *operation)
{
    /* A fence agent is one of a head's guards, and an invitation is how a head is added. */
    const char *noun = naming_is_about(operation, "fence") ? "guard"
                       : invites(operation)                ? "head"
                                                           : operation->name;

    for (const struct operation *other = operations; other->name; other++) {
        if (other->columns && naming_is_about(other, noun))
            return other;
    }
    return NULL;
}

bool naming_creates(const struct operation *operation)
{
    return strcmp(naming_verb(operation), "create") == 0 || strcmp(naming_verb(operation), "add") == 0 ||
           invites(operation) || strcmp(operation->name, "domain join") == 0;
}

bool naming_acts_on_one(const struct operation *operation)
{
    const struct parameter *first = operation->parameters;

    return first && first->name && first->positional && first->type != PARAMETER_DOCUMENT &&
           !naming_creates(operation) && naming_list_of(operation);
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
        {"uid", "UID"},
        {"gid", "GID"},
        {"id", "ID"},
        {"ssh", "SSH"},
        {"vlan", "VLAN"},
        {"dns", "DNS"},
        {"iscsi", "iSCSI"},
        {"url", "URL"},
        {"mtu", "MTU"},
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

json_t *naming_title(const struct operation *operation)
{
    /* Where the verb before the noun makes no sense. */
    static const char *const titles[][2] = {
        {"cluster token", "Invite a head"},   {"support bundle", "Download a support bundle"},
        {"system authorize", "Allow SSH"},    {"time set", "Choose time servers"},
        {"iscsi show", "Show the initiator"}, {"iscsi add", "Add a portal"},
    };
    char words[NAME_SIZE];

    for (size_t i = 0; i < COUNT_OF(titles); i++)
        if (strcmp(operation->name, titles[i][0]) == 0)
            return json_string(titles[i][1]);
    if (naming_verb(operation) == operation->name)
        return naming_label(operation->name);
    snprintf(words, sizeof(words), "%s %.*s", naming_verb(operation), noun_length(operation),
             operation->name);
    return naming_label(words);
}

json_t *naming_button(const struct operation *operation)
{
    bool about_the_row = naming_is_about(operation, naming_list_of(operation)->name);

    return about_the_row ? naming_label(naming_verb(operation)) : naming_title(operation);
}

const char *naming_type(enum parameter_type type)
{
    static const char *const names[] = {
        [PARAMETER_TEXT] = "text", [PARAMETER_SECRET] = "secret",     [PARAMETER_NUMBER] = "number",
        [PARAMETER_SIZE] = "size", [PARAMETER_FLAG] = "flag",         [PARAMETER_SWITCH] = "switch",
        [PARAMETER_LIST] = "list", [PARAMETER_DOCUMENT] = "document", [PARAMETER_DURATION] = "duration",
    };

    return names[type];
}
