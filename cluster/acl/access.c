#include "acl/access.h"

#include <errno.h>
#include <sys/stat.h>

#include "acl/sids.h"
#include "base/text.h"

enum {
    RIGHTS_OF_EVERYONE = RIGHT_READ_ATTRIBUTES | RIGHT_READ_ACL | RIGHT_SYNCHRONIZE,
    RIGHTS_OF_OWNER = RIGHT_READ_ATTRIBUTES | RIGHT_READ_ACL | RIGHT_WRITE_ATTRIBUTES | RIGHT_WRITE_ACL,
    ACE_INHERITANCE = ACE_FILE_INHERIT | ACE_DIRECTORY_INHERIT | ACE_NO_PROPAGATE | ACE_INHERIT_ONLY,
    /* Whoever has one of these can change the file in some way. */
    RIGHTS_LIKE_WRITING = RIGHT_APPEND_DATA | RIGHT_DELETE | RIGHT_WRITE_ACL | RIGHT_WRITE_OWNER,
    RIGHTS_OF_READERS = RIGHTS_OF_EVERYONE | RIGHT_READ_DATA | RIGHT_READ_XATTRS | RIGHT_EXECUTE,
    MODE_ENTRIES_MAX = 5,
};

/* `bits` ends with one class's read, write and execute bits. */
static uint32_t rights_of_bits(uint32_t bits, uint32_t mode)
{
    uint32_t write = RIGHT_WRITE_DATA | RIGHT_APPEND_DATA | RIGHT_WRITE_XATTRS;

    return (bits & S_IROTH ? RIGHT_READ_DATA | RIGHT_READ_XATTRS : 0U) |
           (bits & S_IWOTH ? write | (S_ISDIR(mode) ? RIGHT_DELETE_CHILD : 0U) : 0U) |
           (bits & S_IXOTH ? RIGHT_EXECUTE : 0U);
}

static uint32_t bits_of_rights(uint32_t rights)
{
    return (rights & RIGHT_READ_DATA ? S_IROTH : 0U) | (rights & RIGHT_WRITE_DATA ? S_IWOTH : 0U) |
           (rights & RIGHT_EXECUTE ? S_IXOTH : 0U);
}

bool acl_parse(const void *blob, size_t size, struct acl *acl)
{
    if (size < offsetof(struct acl, entries))
        return false;
    memcpy(acl, blob, MIN(size, sizeof *acl));
    if (acl->count > ACL_ENTRIES_MAX || size < acl_size(acl) || !sid_names_valid(sid_names_in(blob, size)))
        return false;
    for (const struct ace *ace = acl->entries; ace < acl->entries + acl->count; ace++) {
        if (ace->type > UINT8_MAX ||
            (ace->flags & ACE_SPECIAL && (ace->id < WHO_OWNER || ace->id > WHO_EVERYONE)))
            return false;
    }
    return true;
}

static void add_special(struct acl *acl, uint32_t type, uint32_t who, uint32_t rights)
{
    if (rights)
        acl->entries[acl->count++] = (struct ace){type, ACE_SPECIAL, rights, who};
}

/* A class does not get what only a wider class has, so that is denied first. */
static void add_owner_entries(struct acl *acl, uint32_t mode)
{
    add_special(acl, ACE_DENY, WHO_OWNER, rights_of_bits((mode >> 3 | mode) & ~(mode >> 6), mode));
    add_special(acl, ACE_ALLOW, WHO_OWNER,
                rights_of_bits(mode >> 6, mode) | RIGHTS_OF_OWNER | RIGHT_SYNCHRONIZE);
}

static void add_other_entries(struct acl *acl, uint32_t mode)
{
    add_special(acl, ACE_DENY, WHO_GROUP, rights_of_bits(mode & ~(mode >> 3), mode));
    add_special(acl, ACE_ALLOW, WHO_GROUP, rights_of_bits(mode >> 3, mode) | RIGHTS_OF_EVERYONE);
    add_special(acl, ACE_ALLOW, WHO_EVERYONE, rights_of_bits(mode, mode) | RIGHTS_OF_EVERYONE);
}

void acl_from_mode(uint32_t mode, struct acl *acl)
{
    acl->control = acl->count = 0;
    add_owner_entries(acl, mode);
    add_other_entries(acl, mode);
}

/* For each right, the first entry that names it decides. */
struct verdict {
    uint32_t allowed;
    uint32_t decided;
};

static bool takes_effect(const struct ace *ace)
{
    return !ace_audits(ace) && !(ace->flags & ACE_INHERIT_ONLY);
}

static bool is_owner_rights(const struct ace *ace)
{
    return !(ace->flags & ACE_SPECIAL) && ace->id == ID_OWNER_RIGHTS;
}

/* Whether it says what the owner may do, in place of what owners may do anyway. */
static bool binds_owner(const struct acl *acl)
{
    for (const struct ace *ace = acl->entries; ace < acl->entries + acl->count; ace++) {
        if (is_owner_rights(ace) && takes_effect(ace))
            return true;
    }
    return false;
}

static bool names_user(const struct ace *ace, uint32_t uid)
{
    return (ace->flags & (ACE_GROUP | ACE_USER_TOO)) != ACE_GROUP && ace->id == uid;
}

static void hear(struct verdict *verdict, const struct ace *ace)
{
    if (!takes_effect(ace))
        return;
    if (ace->type == ACE_ALLOW)
        verdict->allowed |= ace->rights & ~verdict->decided;
    verdict->decided |= ace->rights;
}

static bool names_owner(const struct ace *ace, const wire_attributes *file)
{
    if (ace->flags & ACE_SPECIAL)
        return ace->id == WHO_OWNER;
    return is_owner_rights(ace) || names_user(ace, file->uid);
}

static bool names_group(const struct ace *ace, const wire_attributes *file)
{
    if (ace->flags & ACE_SPECIAL)
        return ace->id == WHO_GROUP;
    return ace->flags & ACE_GROUP && ace->id == file->gid;
}

/* Who is in which group is not known here. So a denial counts for each class that it could strike. An owner
 * whom no entry names is shown the rights of the groups, since it may change the ACL in any case; unless the
 * ACL binds it. */
uint32_t acl_mode(const struct acl *acl, const wire_attributes *file)
{
    struct verdict owner = {0};
    struct verdict member = {0};
    struct verdict group = {0};
    struct verdict other = {0};
    bool bound = binds_owner(acl);
    bool owner_named = false;

    for (const struct ace *ace = acl->entries; ace < acl->entries + acl->count; ace++) {
        bool for_everyone = ace->flags & ACE_SPECIAL && ace->id == WHO_EVERYONE;
        bool for_owner = names_owner(ace, file);
        bool for_group = names_group(ace, file);
        bool denies_some = ace->type == ACE_DENY && (!for_owner || ace->flags & ACE_USER_TOO);

        owner_named |= for_owner && takes_effect(ace);
        if (for_everyone || for_owner || (denies_some && bound))
            hear(&owner, ace);
        if (for_everyone || for_group || ace->flags & ACE_GROUP)
            hear(&member, ace);
        if (for_everyone || for_group || denies_some)
            hear(&group, ace);
        if (for_everyone || (denies_some && (!for_group || ace->flags & ACE_USER_TOO)))
            hear(&other, ace);
    }
    return bits_of_rights(owner_named ? owner.allowed : member.allowed) << 6 |
           bits_of_rights(group.allowed) << 3 | bits_of_rights(other.allowed);
}

bool mode_private(uint32_t mode)
{
    return !(mode & (S_IRWXG | S_IRWXO));
}

static struct ace withheld(struct ace ace)
{
    ace.flags = (ace.flags & ~(uint32_t)ACE_INHERITANCE) | ACE_INHERIT_ONLY | ACE_WITHHELD;
    return ace;
}

static struct ace in_force(struct ace ace)
{
    ace.flags &= ~(uint32_t)(ACE_INHERITANCE | ACE_WITHHELD);
    return ace;
}

/* The rights that a named user or group loses when it is cut down to a mode's group bits. */
static uint32_t beyond_group_bits(uint32_t mode)
{
    uint32_t excess = rights_of_bits(~(mode >> 3), S_IFDIR);

    return mode & S_IWGRP ? excess : excess | RIGHTS_LIKE_WRITING | RIGHT_WRITE_ATTRIBUTES;
}

static bool survives_chmod(const struct ace *ace, uint32_t before, uint32_t mode)
{
    if (ace->flags & ACE_WITHHELD)
        return false;
    if (!takes_effect(ace))
        return true;
    if (ace->flags & ACE_SPECIAL || is_owner_rights(ace))
        return false;
    if (ace->type == ACE_DENY)
        return true;
    bool only_adds = !(before & ~mode & ACCESSPERMS);

    return !mode_private(mode) && (only_adds || !(ace->rights & beyond_group_bits(mode)));
}

bool acl_apply_mode(const struct acl *acl, uint32_t before, uint32_t mode, struct acl *result)
{
    result->control = acl->control & ~(uint32_t)(ACL_PROVISIONAL | ACL_NULL | ACL_DACL_PRESENT);
    result->count = 0;
    add_owner_entries(result, mode);
    for (const struct ace *ace = acl->entries; ace < acl->entries + acl->count; ace++) {
        struct ace own = in_force(*ace);

        if (result->count + 2 + MODE_ENTRIES_MAX > ACL_ENTRIES_MAX)
            return false;
        if (survives_chmod(ace, before, mode)) {
            result->entries[result->count++] = *ace;
            continue;
        }
        if (ace->flags & (ACE_FILE_INHERIT | ACE_DIRECTORY_INHERIT))
            result->entries[result->count++] =
                (struct ace){ace->type, ace->flags | ACE_INHERIT_ONLY, ace->rights, ace->id};
        if (ace->flags & ACE_SPECIAL || is_owner_rights(ace))
            continue;
        if (own.type == ACE_ALLOW && mode_private(mode))
            own = withheld(own);
        else if (own.type == ACE_ALLOW)
            own.rights &= ~beyond_group_bits(mode);
        result->entries[result->count++] = own;
    }
    add_other_entries(result, mode);
    return true;
}

bool acl_make_provisional(const struct acl *inherited, uint32_t mode, struct acl *result)
{
    if (inherited->count + MODE_ENTRIES_MAX > ACL_ENTRIES_MAX)
        return false;
    acl_from_mode(mode & ~(uint32_t)(S_IRWXG | S_IRWXO), result);
    result->control = inherited->control | ACL_PROVISIONAL;
    for (uint32_t i = 0; i < inherited->count; i++)
        result->entries[result->count++] = withheld(inherited->entries[i]);
    return true;
}

static bool is_withheld(const struct ace *ace)
{
    return ace->flags & ACE_WITHHELD;
}

static bool is_interim(const struct ace *ace)
{
    return !is_withheld(ace) && !ace_audits(ace);
}

static void drop_entries(struct acl *acl, bool (*goes)(const struct ace *ace))
{
    uint32_t kept = 0;

    for (uint32_t i = 0; i < acl->count; i++) {
        if (!goes(&acl->entries[i]))
            acl->entries[kept++] = acl->entries[i];
    }
    acl->count = kept;
    acl->control &= ~(uint32_t)ACL_PROVISIONAL;
}

void acl_confirm(struct acl *acl)
{
    drop_entries(acl, is_interim);
    for (struct ace *ace = acl->entries; ace < acl->entries + acl->count; ace++)
        *ace = is_withheld(ace) ? in_force(*ace) : *ace;
}

void acl_hide_withheld(struct acl *acl)
{
    drop_entries(acl, is_withheld);
}

void acl_hide_audit(struct acl *acl)
{
    drop_entries(acl, ace_audits);
}

bool acl_add_audit(struct acl *acl, const struct acl *from)
{
    acl->control |= from->control & (ACL_SACL_PRESENT | ACL_SACL_AUTO_INHERITED);
    for (const struct ace *ace = from->entries; ace < from->entries + from->count; ace++) {
        if (ace_audits(ace) && acl->count == ACL_ENTRIES_MAX)
            return false;
        if (ace_audits(ace))
            acl->entries[acl->count++] = *ace;
    }
    return true;
}

/* Windows marks entries as inherited only below a list that asks for it. */
static void pass_on(const struct acl *parent, bool audit, bool directory, struct acl *child)
{
    uint32_t present = audit ? ACL_SACL_PRESENT : ACL_DACL_PRESENT;
    uint32_t automatic = audit ? ACL_SACL_AUTO_INHERITED : ACL_DACL_AUTO_INHERITED;

    child->control = parent->control & (present | automatic);
    child->count = 0;
    uint32_t mark = child->control == present ? 0 : ACE_INHERITED;

    for (const struct ace *ace = parent->entries; ace < parent->entries + parent->count; ace++) {
        uint32_t passed = ace->flags & (ACE_FILE_INHERIT | ACE_DIRECTORY_INHERIT);
        uint32_t kept = ace->flags & ~(uint32_t)(ACE_INHERITANCE | ACE_INHERITED | ACE_IMPLIED);
        bool applies = ace->flags & (directory ? ACE_DIRECTORY_INHERIT : ACE_FILE_INHERIT);

        if (!directory || ace->flags & ACE_NO_PROPAGATE)
            passed = 0;
        if (ace_audits(ace) == audit && (applies || passed))
            child->entries[child->count++] = (struct ace){
                ace->type, kept | mark | passed | (applies ? 0 : ACE_INHERIT_ONLY), ace->rights, ace->id};
    }
    child->control = child->count ? child->control | (parent->control & ACL_SELF_RELATIVE) : 0;
}

void acl_inherit(const struct acl *parent, bool directory, struct acl *child)
{
    pass_on(parent, false, directory, child);
}

void acl_inherit_audit(const struct acl *parent, bool directory, struct acl *child)
{
    pass_on(parent, true, directory, child);
}

static bool ace_names(const struct ace *ace, const wire_attributes *file, const wire_identity *who)
{
    if (is_owner_rights(ace))
        return identity_owns(who, file);
    if (!(ace->flags & ACE_SPECIAL))
        return names_user(ace, who->uid) || (ace->flags & ACE_GROUP && identity_in_group(who, ace->id));
    if (ace->id == WHO_OWNER)
        return identity_owns(who, file);
    return ace->id == WHO_EVERYONE || identity_in_group(who, file->gid);
}

static uint32_t rights_by_mode(const wire_attributes *file, const wire_identity *who)
{
    if (identity_owns(who, file))
        return RIGHTS_OF_OWNER | RIGHTS_OF_EVERYONE | rights_of_bits(file->mode >> 6, file->mode);
    return RIGHTS_OF_EVERYONE |
           rights_of_bits(identity_in_group(who, file->gid) ? file->mode >> 3 : file->mode, file->mode);
}

static uint32_t rights_by_acl(const wire_attributes *file, const struct acl *acl, const wire_identity *who)
{
    struct verdict verdict = {.allowed = identity_owns(who, file) && !binds_owner(acl) ? RIGHTS_OF_OWNER : 0};

    for (const struct ace *ace = acl->entries; ace < acl->entries + acl->count; ace++) {
        if (ace_names(ace, file, who))
            hear(&verdict, ace);
    }
    /* Windows never asks for the right to pass through a directory, so its lists often leave that out. */
    if (S_ISDIR(file->mode) && acl->control & ACL_DACL_PRESENT &&
        verdict.allowed & (RIGHT_READ_DATA | RIGHT_WRITE_DATA | RIGHT_APPEND_DATA))
        verdict.allowed |= RIGHT_EXECUTE & ~verdict.decided;
    return verdict.allowed & RIGHTS_ALL;
}

/* What no ACL can take away: to reach any file, and for an administrator to take it over. */
static uint32_t privileged_rights(uint32_t standing, uint32_t mode)
{
    if (!(standing & (STANDING_ADMINISTRATOR | STANDING_BACKUP_OPERATOR)))
        return 0;
    return RIGHT_READ_ATTRIBUTES | (S_ISDIR(mode) ? RIGHT_EXECUTE : 0U) |
           (standing & STANDING_ADMINISTRATOR ? RIGHT_WRITE_OWNER : 0U);
}

uint32_t gate_rights(uint32_t standing, uint32_t mode)
{
    if (!(standing & (STANDING_READS_ONLY | STANDING_SHUT_OUT)))
        return RIGHTS_ALL;
    uint32_t rights = privileged_rights(standing, mode);

    if (rights)
        rights |= RIGHTS_OF_EVERYONE | (standing & STANDING_ADMINISTRATOR ? RIGHT_WRITE_ACL : 0U);
    return standing & STANDING_READS_ONLY ? rights | RIGHTS_OF_READERS : rights;
}

uint32_t access_rights(const wire_attributes *file, const struct acl *acl, const wire_identity *who)
{
    uint32_t standing = identity_standing(who);

    if (who->uid == 0 || standing & STANDING_BACKS_UP)
        return RIGHTS_ALL;
    uint32_t rights = acl ? rights_by_acl(file, acl, who) : rights_by_mode(file, who);

    return (rights | privileged_rights(standing, file->mode)) & gate_rights(standing, file->mode); /* GATE2 */
}

/* With the right to take ownership, a user may take it. To give it away takes the privilege to restore. */
static bool may_change_owner(const wire_attributes *file, uint32_t rights, const wire_identity *who,
                             const wire_setting *setting)
{
    const wire_attributes *values = &setting->values;
    uint32_t standing = identity_standing(who);
    bool entitled = (who->uid == file->uid || rights & RIGHT_WRITE_OWNER) &&
                    gate_rights(standing, file->mode) & RIGHT_WRITE_OWNER;

    if (standing & (STANDING_ADMINISTRATOR | STANDING_BACKS_UP))
        return true;
    if (setting->fields & SET_UID && !(entitled && (values->uid == file->uid || values->uid == who->uid)))
        return false;
    return !(setting->fields & SET_GID) ||
           (entitled && (values->gid == file->gid || id_stands_for_sid(values->gid) ||
                         identity_in_group(who, values->gid)));
}

int access_check_setting(const wire_attributes *file, uint32_t rights, const wire_identity *who,
                         const wire_setting *setting)
{
    const wire_attributes *values = &setting->values;
    uint32_t fields = setting->fields;

    if ((fields & SET_ACCESSED && values->accessed.nanoseconds >= SECOND) ||
        (fields & SET_MODIFIED && values->modified.nanoseconds >= SECOND) ||
        (fields & SET_BORN && values->born.nanoseconds >= SECOND))
        return -EINVAL;
    if (fields & SET_SIZE && !S_ISREG(file->mode))
        return S_ISDIR(file->mode) ? -EISDIR : -EINVAL;
    if (who->uid == 0)
        return 0;
    if (!may_change_owner(file, rights, who, setting) || (fields & SET_MODE && !(rights & RIGHT_WRITE_ACL)) ||
        (fields & (SET_ACCESSED | SET_MODIFIED | SET_BORN) && !(rights & RIGHT_WRITE_ATTRIBUTES)))
        return -EPERM;
    if (fields & SET_OPENED && !(identity_standing(who) & (STANDING_READS_ONLY | STANDING_SHUT_OUT)))
        rights |= RIGHT_WRITE_DATA;
    if (fields & (SET_ACCESSED_NOW | SET_MODIFIED_NOW | SET_DOS_ATTRIBUTES) &&
        !(rights & (RIGHT_WRITE_ATTRIBUTES | RIGHT_WRITE_DATA)))
        return -EACCES;
    return fields & SET_SIZE && !(rights & RIGHT_WRITE_DATA) ? -EACCES : 0;
}

int access_check_xattr(const wire_attributes *file, uint32_t rights, const wire_identity *who,
                       const char *name, bool change)
{
    int refusal = change ? -EPERM : -ENODATA;

    if (!*name)
        return -ERANGE;
    if (begins(name, "user.") && !S_ISREG(file->mode) && !S_ISDIR(file->mode))
        return refusal;
    if (who->uid == 0)
        return 0;
    if (begins(name, "trusted.") || (change && begins(name, "security.")) ||
        (change && S_ISDIR(file->mode) && file->mode & S_ISVTX && who->uid != file->uid))
        return refusal;
    return rights & (change ? RIGHT_WRITE_XATTRS : RIGHT_READ_XATTRS) ? 0 : -EACCES;
}

uint32_t mode_privileges(uint32_t mode)
{
    return S_ISDIR(mode) ? 0 : mode & (S_ISUID | (mode & S_IXGRP ? S_ISGID : 0U));
}
