#include "appliance/admin/files/grants.h"

#include <string.h>
#include <sys/stat.h>

#include "appliance/config/text.h"
#include "base/macros.h"

enum {
    RIGHTS_TO_READ = RIGHT_READ_DATA | RIGHT_READ_XATTRS | RIGHT_EXECUTE | RIGHT_READ_ATTRIBUTES |
                     RIGHT_READ_ACL | RIGHT_SYNCHRONIZE,
    RIGHTS_TO_WRITE = RIGHT_WRITE_DATA | RIGHT_APPEND_DATA,
    ACL_DACL_PROTECTED = 0x1000,
    NEW_DIRECTORY_MODE_MAX = 0775,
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

/* Windows expects what is not inherited first. */
static uint32_t end_of_own_entries(const struct lernas_acl *acl)
{
    uint32_t index = 0;

    while (index < acl->count && !(acl->entries[index].flags & ACE_INHERITED))
        index++;
    return index;
}

static bool pass_mode_on(uint32_t mode, struct lernas_acl *acl)
{
    uint32_t flags = ACE_INHERIT_ONLY | (S_ISDIR(mode) ? ACE_DIRECTORY_INHERIT : ACE_FILE_INHERIT);
    struct acl classes;

    acl_from_mode(mode, &classes);
    for (const struct ace *ace = classes.entries; ace < classes.entries + classes.count; ace++) {
        if (!insert(acl, end_of_own_entries(acl),
                    (struct lernas_ace){ace->type, ace->flags | flags, ace->rights, ace->id}))
            return false;
    }
    return true;
}

/* A new file gets either a mode or its directory's entries. Were the grant the only one of those, even the
 * file's maker would be left out. So the directory's own mode is passed on too, but no more of it than a file
 * made over SMB gets; and where only owners may delete, only they may write. */
static bool pass_own_mode_on(uint32_t mode, struct lernas_acl *acl)
{
    uint32_t bits = (mode & NEW_DIRECTORY_MODE_MAX) | S_IRWXU;

    if (mode & S_ISVTX)
        bits &= ~(uint32_t)S_IWGRP;
    return pass_mode_on(S_IFDIR | bits, acl) && pass_mode_on(S_IFREG | (bits & DEFFILEMODE), acl);
}

static bool add_entry(struct lernas_acl *acl, struct lernas_ace ace)
{
    if (ace.type == ACE_DENY)
        return insert(acl, 0, ace);
    return insert(acl, ace.flags & ACE_INHERITED ? acl->count : end_of_own_entries(acl), ace);
}

/* What the owner, the group and everyone get makes the mode, in which a document is not to look like a
 * program. */
static bool allow_class(struct lernas_acl *acl, struct lernas_ace ace, uint32_t mode)
{
    struct lernas_ace for_documents = ace;

    for_documents.rights &= ~(uint32_t)RIGHT_EXECUTE;
    if (!S_ISDIR(mode))
        return add_entry(acl, mode & (S_IXUSR | S_IXGRP | S_IXOTH) ? ace : for_documents);
    ace.flags |= ACE_DIRECTORY_INHERIT;
    for_documents.flags |= ACE_FILE_INHERIT | ACE_INHERIT_ONLY;
    return add_entry(acl, ace) && add_entry(acl, for_documents);
}

bool grant_apply(struct grant grant, uint32_t mode, bool inherited, struct lernas_acl *acl)
{
    struct lernas_ace ace = {grant.level == LEVEL_DENY ? ACE_DENY : ACE_ALLOW, grant.who.flags,
                             levels[grant.level].rights, grant.who.id};

    if (grant.level != LEVEL_NONE && S_ISDIR(mode) && !passes_anything_on(acl) &&
        !pass_own_mode_on(mode, acl))
        return false;
    /* Were it still provisional, its maker's chmod would undo the grant. */
    acl->control &= ~(uint32_t)(ACL_NULL | ACL_PROVISIONAL);
    remove_trustee(acl, grant.who);
    if (grant.level == LEVEL_NONE)
        return true;
    /* A denial stands first, where only entries of the file's own may. */
    if (inherited && ace.type == ACE_ALLOW)
        ace.flags |= ACE_INHERITED;
    if (ace.type == ACE_ALLOW && ace.flags & ACE_SPECIAL)
        return allow_class(acl, ace, mode);
    if (S_ISDIR(mode))
        ace.flags |= PASSED_ON;
    return add_entry(acl, ace);
}

bool grant_reaches(struct grant grant, const struct lernas_acl *acl)
{
    return grant.level == LEVEL_NONE || grant.level == LEVEL_DENY || !(acl->control & ACL_DACL_PROTECTED);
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

    if (ace->flags & ACE_WITHHELD)
        return "nothing, until a chmod opens it again";
    return is_directory ? reaches[ace->flags & ACE_INHERIT_ONLY ? 1 : 0][ace->flags & PASSED_ON]
                        : "this file";
}
