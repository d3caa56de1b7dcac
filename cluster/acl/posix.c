#include "acl/posix.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/macros.h"

#define NO_ID ((uint32_t)ACL_UNDEFINED_ID)

enum {
    ALL_PERMISSIONS = ACL_READ | ACL_WRITE | ACL_EXECUTE,
    NAMED_TAGS = ACL_USER | ACL_GROUP,
    GROUP_TAGS = ACL_GROUP_OBJ | ACL_GROUP,
    MASKED_TAGS = ACL_USER | GROUP_TAGS,
    REQUIRED_TAGS = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER,
    RIGHTS_OF_ANYONE = LERNAS_READ_ATTRIBUTES | LERNAS_READ_ACL | LERNAS_SYNCHRONIZE,
    RIGHTS_OF_AN_OWNER = LERNAS_WRITE_ATTRIBUTES | LERNAS_WRITE_ACL,
};

/* An ACL is three lists in one: for the file itself, for new files in it, and for new directories. */
enum list { OWN = 0, NEW_FILES = LERNAS_ACE_FILE_INHERIT, NEW_DIRECTORIES = LERNAS_ACE_DIRECTORY_INHERIT };

/* ---- POSIX ACLs by themselves ---- */

static bool may_follow(const struct posix_entry *entry, unsigned tags_before)
{
    unsigned tag = entry->tag;
    bool known = tag && tag <= ACL_OTHER && !(tag & (tag - 1));
    bool in_order = tags_before < (tag & NAMED_TAGS ? 2 * tag : tag);

    return known && in_order && entry->permissions <= ALL_PERMISSIONS;
}

size_t posix_acl_parse(const void *entries, size_t size, struct posix_acl *acl)
{
    unsigned tags = 0;

    for (acl->count = 0; !(tags & ACL_OTHER); acl->count++) {
        if (acl->count == MIN(size / sizeof *acl->entries, POSIX_ENTRIES_MAX))
            return 0;
        struct posix_entry *entry = &acl->entries[acl->count];

        memcpy(entry, (const char *)entries + acl->count * sizeof *entry, sizeof *entry);
        if (!may_follow(entry, tags))
            return 0;
        if (!(entry->tag & NAMED_TAGS))
            entry->id = NO_ID;
        tags |= entry->tag;
    }
    unsigned required = REQUIRED_TAGS | (tags & NAMED_TAGS ? ACL_MASK : 0);

    return (tags & required) == required ? acl->count * sizeof *acl->entries : 0;
}

bool posix_acl_equal(const struct posix_acl *a, const struct posix_acl *b)
{
    return a->count == b->count && memcmp(a->entries, b->entries, a->count * sizeof *a->entries) == 0;
}

void posix_acl_from_mode(uint32_t mode, struct posix_acl *acl)
{
    acl->count = POSIX_MODE_ENTRIES;
    acl->entries[0] = (struct posix_entry){ACL_USER_OBJ, 0, NO_ID};
    acl->entries[1] = (struct posix_entry){ACL_GROUP_OBJ, 0, NO_ID};
    acl->entries[2] = (struct posix_entry){ACL_OTHER, 0, NO_ID};
    posix_acl_chmod(acl, mode);
}

/* The last entry but one is the mask, or else the group's. */
uint32_t posix_acl_mode(const struct posix_acl *acl)
{
    const struct posix_entry *other = &acl->entries[acl->count - 1];

    return (uint32_t)(acl->entries[0].permissions << 6 | other[-1].permissions << 3 | other->permissions);
}

void posix_acl_chmod(struct posix_acl *acl, uint32_t mode)
{
    acl->entries[0].permissions = mode >> 6 & ALL_PERMISSIONS;
    acl->entries[acl->count - 2].permissions = mode >> 3 & ALL_PERMISSIONS;
    acl->entries[acl->count - 1].permissions = mode & ALL_PERMISSIONS;
}

void posix_acl_add_mask(struct posix_acl *acl)
{
    struct posix_entry mask = {ACL_MASK, 0, NO_ID};

    for (size_t i = 1; i < acl->count - 1; i++)
        mask.permissions |= acl->entries[i].permissions;
    acl->entries[acl->count] = acl->entries[acl->count - 1];
    acl->entries[acl->count++ - 1] = mask;
}

/* ---- From POSIX ---- */

static uint32_t rights_of_permissions(unsigned permissions, bool directory)
{
    uint32_t write =
        LERNAS_WRITE_DATA | LERNAS_APPEND_DATA | LERNAS_WRITE_XATTRS | (directory ? LERNAS_DELETE_CHILD : 0U);

    return (permissions & ACL_READ ? LERNAS_READ_DATA | LERNAS_READ_XATTRS : 0U) |
           (permissions & ACL_WRITE ? write : 0U) | (permissions & ACL_EXECUTE ? LERNAS_EXECUTE : 0U);
}

static int compare_entries(const void *left, const void *right)
{
    const struct posix_entry *a = left;
    const struct posix_entry *b = right;

    return a->tag != b->tag ? ORDER_OF(a->tag, b->tag) : ORDER_OF(a->id, b->id);
}

/* A group ranks above any that has only some of its rights. Of a directory, searching is worth most. */
static unsigned rank_of(const struct posix_entry *group, bool directory)
{
    return group->permissions + (directory && group->permissions & ACL_EXECUTE ? ALL_PERMISSIONS + 1U : 0U);
}

static int compare_groups(const void *a, const void *b, void *directory)
{
    int order = ORDER_OF(rank_of(b, *(bool *)directory), rank_of(a, *(bool *)directory));

    return order ? order : compare_entries(a, b);
}

/* The entries in the order in which the first that names a user decides, with what each really gives. */
static void order_by_precedence(const struct posix_acl *posix, unsigned most, bool directory,
                                struct posix_acl *ordered)
{
    unsigned mask = posix_acl_mode(posix) >> 3;
    size_t groups = 0;

    ordered->count = 0;
    for (size_t i = 0; i < posix->count; i++) {
        struct posix_entry entry = posix->entries[i];

        entry.permissions &= (uint16_t)(entry.tag & MASKED_TAGS ? most & mask : most);
        groups += (entry.tag & GROUP_TAGS) != 0;
        if (entry.tag != ACL_MASK)
            ordered->entries[ordered->count++] = entry;
    }
    qsort_r(ordered->entries + ordered->count - 1 - groups, groups, sizeof *ordered->entries, compare_groups,
            &directory);
}

static struct lernas_ace ace_naming(const struct posix_entry *entry)
{
    switch (entry->tag) {
    case ACL_USER_OBJ:
        return (struct lernas_ace){.flags = LERNAS_ACE_SPECIAL, .id = LERNAS_WHO_OWNER};
    case ACL_USER:
        return (struct lernas_ace){.id = entry->id};
    case ACL_GROUP_OBJ:
        return (struct lernas_ace){.flags = LERNAS_ACE_SPECIAL, .id = LERNAS_WHO_GROUP};
    case ACL_GROUP:
        return (struct lernas_ace){.flags = LERNAS_ACE_GROUP, .id = entry->id};
    default:
        return (struct lernas_ace){.flags = LERNAS_ACE_SPECIAL, .id = LERNAS_WHO_EVERYONE};
    }
}

static bool append_ace(struct lernas_acl *acl, const struct posix_entry *entry, enum list list, uint32_t type,
                       uint32_t rights)
{
    struct lernas_ace ace = ace_naming(entry);

    if (acl->count == LERNAS_ACL_MAX)
        return false;
    acl->entries[acl->count++] = (struct lernas_ace){
        type, ace.flags | (list == OWN ? 0U : (uint32_t)list | LERNAS_ACE_INHERIT_ONLY), rights, ace.id};
    return true;
}

static bool append_list(struct lernas_acl *acl, const struct posix_acl *posix, enum list list, bool directory)
{
    struct posix_acl ordered;
    bool fits = true;

    if (!posix->count)
        return true;
    order_by_precedence(posix, list == NEW_FILES ? ACL_READ | ACL_WRITE : ALL_PERMISSIONS, directory,
                        &ordered);
    const struct posix_entry *end = ordered.entries + ordered.count;

    for (const struct posix_entry *entry = ordered.entries; entry < end && fits; entry++) {
        uint32_t allowed = rights_of_permissions(entry->permissions, directory);
        uint32_t implied = RIGHTS_OF_ANYONE | (entry->tag == ACL_USER_OBJ ? RIGHTS_OF_AN_OWNER : 0U);
        unsigned later = 0;

        /* Nobody is two named users. */
        for (const struct posix_entry *next = entry + 1; next < end; next++) {
            if (entry->tag != ACL_USER || next->tag != ACL_USER || next->id == entry->id)
                later |= next->permissions;
        }
        uint32_t denied = rights_of_permissions(later, directory) & ~allowed;

        fits = (!denied || append_ace(acl, entry, list, LERNAS_ACE_DENY, denied)) &&
               append_ace(acl, entry, list, LERNAS_ACE_ALLOW, allowed | implied);
    }
    return fits;
}

int posix_to_acl(const struct posix_acls *posix, bool directory, struct lernas_acl *acl)
{
    acl->control = acl->count = 0;
    bool fits = append_list(acl, &posix->access, OWN, directory) &&
                append_list(acl, &posix->defaults, NEW_FILES, false) &&
                append_list(acl, &posix->defaults, NEW_DIRECTORIES, true);

    return fits ? 0 : -E2BIG;
}

/* ---- Back to POSIX ---- */

static bool is_in_list(const struct lernas_ace *ace, enum list list)
{
    return list == OWN ? !(ace->flags & LERNAS_ACE_INHERIT_ONLY) : ace->flags & (uint32_t)list;
}

/* Reads a list from its end. */
struct cursor {
    const struct lernas_acl *acl;
    uint32_t remaining;
    uint32_t allowed_later;
};

/* Passes over a denial of what nothing after it allows. chmod leaves those. */
static bool previous_ace(struct cursor *cursor, enum list list, struct lernas_ace *ace)
{
    while (cursor->remaining) {
        *ace = cursor->acl->entries[--cursor->remaining];
        if (!is_in_list(ace, list) ||
            (ace->type == LERNAS_ACE_DENY && !(ace->rights & cursor->allowed_later)))
            continue;
        cursor->allowed_later |= ace->type == LERNAS_ACE_ALLOW ? ace->rights : 0;
        ace->flags &=
            ~(uint32_t)(NEW_FILES | NEW_DIRECTORIES | LERNAS_ACE_INHERIT_ONLY | LERNAS_ACE_INHERITED);
        return true;
    }
    return false;
}

static bool lists_equal(const struct lernas_acl *a, const struct lernas_acl *b, enum list list)
{
    struct cursor cursors[] = {{a, a->count, 0}, {b, b->count, 0}};
    struct lernas_ace aces[2];

    while (previous_ace(&cursors[0], list, &aces[0])) {
        if (!previous_ace(&cursors[1], list, &aces[1]) || memcmp(&aces[0], &aces[1], sizeof *aces) != 0)
            return false;
    }
    return !previous_ace(&cursors[1], list, &aces[1]);
}

bool posix_matches(const struct posix_acls *posix, bool directory, const struct lernas_acl *acl)
{
    struct lernas_acl converted;

    return !acl->control && posix_to_acl(posix, directory, &converted) == 0 &&
           lists_equal(acl, &converted, OWN) && lists_equal(acl, &converted, NEW_FILES) &&
           lists_equal(acl, &converted, NEW_DIRECTORIES);
}

static struct posix_entry entry_of_ace(const struct lernas_ace *ace)
{
    uint16_t permissions = (ace->rights & LERNAS_READ_DATA ? ACL_READ : 0) |
                           (ace->rights & LERNAS_WRITE_DATA ? ACL_WRITE : 0) |
                           (ace->rights & LERNAS_EXECUTE ? ACL_EXECUTE : 0);

    if (!(ace->flags & LERNAS_ACE_SPECIAL))
        return (struct posix_entry){ace->flags & LERNAS_ACE_GROUP ? ACL_GROUP : ACL_USER, permissions,
                                    ace->id};
    if (ace->id == LERNAS_WHO_OWNER)
        return (struct posix_entry){ACL_USER_OBJ, permissions, NO_ID};
    return (struct posix_entry){ace->id == LERNAS_WHO_GROUP ? ACL_GROUP_OBJ : ACL_OTHER, permissions, NO_ID};
}

/* The only POSIX ACL that may match the list, going by what that allows. */
static bool guess(const struct lernas_acl *acl, enum list list, struct posix_acl *posix)
{
    struct posix_acl found = {0};

    for (const struct lernas_ace *ace = acl->entries; ace < acl->entries + acl->count; ace++) {
        if (ace->type != LERNAS_ACE_ALLOW || !is_in_list(ace, list))
            continue;
        if (found.count == POSIX_ENTRIES_MAX - 1)
            return false;
        found.entries[found.count++] = entry_of_ace(ace);
    }
    posix->count = 0;
    if (!found.count)
        return list != OWN;
    qsort(found.entries, found.count, sizeof *found.entries, compare_entries);
    if (found.count > POSIX_MODE_ENTRIES)
        posix_acl_add_mask(&found);
    return posix_acl_parse(found.entries, found.count * sizeof *found.entries, posix) > 0;
}

bool posix_from_acl(const struct lernas_acl *acl, bool directory, struct posix_acls *posix)
{
    return guess(acl, OWN, &posix->access) && guess(acl, NEW_DIRECTORIES, &posix->defaults) &&
           posix_matches(posix, directory, acl);
}
