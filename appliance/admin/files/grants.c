#include "appliance/admin/files/grants.h"

#include <string.h>

#include "acl/access.h"
#include "appliance/config/text.h"
#include "base/macros.h"

enum {
    RIGHTS_TO_READ = RIGHT_READ_DATA | RIGHT_READ_XATTRS | RIGHT_EXECUTE | RIGHT_READ_ATTRIBUTES |
                     RIGHT_READ_ACL | RIGHT_SYNCHRONIZE,
    RIGHTS_TO_WRITE = RIGHT_WRITE_DATA | RIGHT_APPEND_DATA,
    RIGHTS_TO_CHANGE = RIGHTS_ALL & ~(RIGHT_WRITE_ACL | RIGHT_WRITE_OWNER | RIGHT_DELETE_CHILD),
    PASSED_ON = ACE_FILE_INHERIT | ACE_DIRECTORY_INHERIT,
    TRUSTEE_FLAGS = ACE_GROUP | ACE_SPECIAL,
};

static const struct {
    const char *word;
    uint32_t rights;
} levels[] = {
    [LEVEL_READ] = {"read", RIGHTS_TO_READ}, [LEVEL_CHANGE] = {"change", RIGHTS_TO_CHANGE},
    [LEVEL_FULL] = {"full", RIGHTS_ALL},     [LEVEL_NONE] = {"none", 0},
    [LEVEL_DENY] = {"deny", RIGHTS_ALL},
};

static const struct {
    const char *name;
    struct trustee who;
} well_known[] = {
    {"(owner)", {ACE_SPECIAL, WHO_OWNER}},
    {"(group)", {ACE_SPECIAL, WHO_GROUP}},
    {"everyone", {ACE_SPECIAL, WHO_EVERYONE}},
    {"@SYSTEM", {ACE_GROUP, LERNAS_ID_SYSTEM}},
    {"@Authenticated Users", {ACE_GROUP, LERNAS_ID_AUTHENTICATED}},
    {"@BUILTIN\\Users", {ACE_GROUP, LERNAS_ID_USERS}},
    {"@BUILTIN\\Guests", {ACE_GROUP, LERNAS_ID_GUESTS}},
    {"@NETWORK", {ACE_GROUP, LERNAS_ID_NETWORK}},
    {"@BUILTIN\\Administrators", {ACE_GROUP, LERNAS_ID_ADMINISTRATORS}},
    {"@BUILTIN\\Backup Operators", {ACE_GROUP, LERNAS_ID_BACKUP_OPERATORS}},
    {"@OWNER RIGHTS", {ACE_GROUP, LERNAS_ID_OWNER_RIGHTS}},
};

enum access_level access_level_parse(const char *word)
{
    enum access_level level = LEVEL_READ;

    while (level < LEVEL_DENY && strcmp(levels[level].word, word) != 0)
        level++;
    return level;
}

bool trustee_parse_well_known(const char *name, struct trustee *who)
{
    for (size_t i = 0; i < COUNT_OF(well_known); i++) {
        if (strcmp(well_known[i].name, name) == 0) {
            *who = well_known[i].who;
            return true;
        }
    }
    return false;
}

/* NFS clients mark the file's group as a group, too. A domain's id may be a user's and a group's at once. */
static bool names(const struct lernas_ace *ace, struct trustee who)
{
    uint32_t kind = ace->flags & ACE_SPECIAL ? ACE_SPECIAL : ace->flags & ACE_GROUP;

    return ace->id == who.id && (kind == who.flags || (ace->flags & ACE_USER_TOO && !who.flags));
}

const char *trustee_well_known_name(struct trustee who)
{
    for (size_t i = 0; i < COUNT_OF(well_known); i++) {
        if (names(&(struct lernas_ace){.flags = who.flags, .id = who.id}, well_known[i].who))
            return well_known[i].name;
    }
    return NULL;
}

static bool insert(struct lernas_acl *acl, uint32_t index, struct lernas_ace ace)
{
    if (acl->count == LERNAS_ACL_MAX)
        return false;
    memmove(&acl->entries[index + 1], &acl->entries[index], (acl->count++ - index) * sizeof ace);
    acl->entries[index] = ace;
    return true;
}

static void remove_trustee(struct lernas_acl *acl, struct trustee who)
{
    uint32_t kept = 0;

    for (uint32_t i = 0; i < acl->count; i++) {
        if (!names(&acl->entries[i], who))
            acl->entries[kept++] = acl->entries[i];
    }
    acl->count = kept;
}

static bool passes_anything_on(const struct lernas_acl *acl)
{
    for (uint32_t i = 0; i < acl->count; i++) {
        if (acl->entries[i].flags & PASSED_ON)
            return true;
    }
    return false;
}

/* A new file gets either a mode or its directory's entries. Were the grant the only one of those, even the
 * file's maker would be left out. Its files are not to look like programs. */
static bool pass_all_on(struct lernas_acl *acl)
{
    for (uint32_t i = 0; i < acl->count; i += 2) {
        struct lernas_ace for_files = acl->entries[i];

        acl->entries[i].flags |= ACE_DIRECTORY_INHERIT;
        for_files.flags |= ACE_FILE_INHERIT | ACE_INHERIT_ONLY;
        for_files.rights &= ~(uint32_t)RIGHT_EXECUTE;
        if (!insert(acl, i + 1, for_files))
            return false;
    }
    return true;
}

/* Windows expects what is not inherited first, and within each part what denies. */
static uint32_t place_for(const struct lernas_acl *acl, const struct lernas_ace *ace)
{
    uint32_t index = 0;

    if (ace->type == ACE_DENY)
        return 0;
    while (index < acl->count && (ace->flags & ACE_INHERITED || !(acl->entries[index].flags & ACE_INHERITED)))
        index++;
    return index;
}

bool grant_apply(struct grant grant, bool is_directory, bool inherited, struct lernas_acl *acl)
{
    struct lernas_ace ace = {grant.level == LEVEL_DENY ? ACE_DENY : ACE_ALLOW, grant.who.flags,
                             levels[grant.level].rights, grant.who.id};

    if (is_directory)
        ace.flags |= PASSED_ON;
    /* A denial stands first, where only entries of the file's own may. */
    if (inherited && ace.type == ACE_ALLOW)
        ace.flags |= ACE_INHERITED;
    if (grant.level != LEVEL_NONE && is_directory && !passes_anything_on(acl) && !pass_all_on(acl))
        return false;
    acl->control &= ~(uint32_t)LERNAS_ACL_NULL;
    remove_trustee(acl, grant.who);
    return grant.level == LEVEL_NONE || insert(acl, place_for(acl, &ace), ace);
}

static bool has_all(uint32_t rights, uint32_t wanted)
{
    return (rights & wanted) == wanted;
}

static const char *name_rights(uint32_t rights)
{
    bool reads = rights & RIGHT_READ_DATA;
    bool writes = rights & RIGHTS_TO_WRITE;

    if (has_all(rights | RIGHT_EXECUTE, RIGHTS_ALL))
        return "full";
    if (reads && has_all(rights, RIGHTS_TO_WRITE))
        return "change";
    if (reads)
        return writes ? "read and add" : "read";
    if (writes)
        return "write only";
    return rights & RIGHT_EXECUTE ? "pass through" : "attributes only";
}

char *ace_describe_access(const struct lernas_ace *ace)
{
    if (ace->type == ACE_DENY && ace->rights == RIGHTS_ALL)
        return text_format("deny");
    return text_format("%s%s", ace->type == ACE_DENY ? "deny: " : "", name_rights(ace->rights));
}

const char *ace_describe_reach(const struct lernas_ace *ace, bool is_directory)
{
    static const char *const reaches[2][PASSED_ON + 1] = {
        {"this directory", "this directory, and new files", "this directory, and new directories",
         "this directory, and all that is new"},
        {"nothing", "new files", "new directories", "all that is new"},
    };

    return is_directory ? reaches[ace->flags & ACE_INHERIT_ONLY ? 1 : 0][ace->flags & PASSED_ON]
                        : "this file";
}
