#include "acl/identity.h"

#include <errno.h>

enum { STANDING_BITS = 0xff };

static bool has_gid(const wire_identity *who, uint32_t gid)
{
    for (unsigned i = 0; i < COUNT(who, groups); i++) {
        if (ITEMS(who, groups)[i] == gid)
            return true;
    }
    return who->gid == gid;
}

int admission_compare(const void *a, const void *b)
{
    const struct admission *left = a;
    const struct admission *right = b;

    if (left->filesystem != right->filesystem)
        return left->filesystem < right->filesystem ? -1 : 1;
    if (left->share != right->share)
        return left->share < right->share ? -1 : 1;
    return 0;
}

/* A bit for each kind of a share's admissions that concerns the caller. */
static unsigned kinds_for(const struct admission *admissions, size_t count, struct admission share,
                          const wire_identity *who)
{
    size_t first = 0;
    unsigned kinds = 0;

    for (size_t end = count; first < end;) {
        size_t middle = (first + end) / 2;

        if (admission_compare(&admissions[middle], &share) < 0)
            first = middle + 1;
        else
            end = middle;
    }
    for (size_t i = first; i < count && admission_compare(&admissions[i], &share) == 0; i++) {
        struct admission each = admissions[i];

        if (each.kind >= ADMIT_NO_OTHERS || (each.is_group ? has_gid(who, each.id) : who->uid == each.id))
            kinds |= 1U << each.kind;
    }
    return kinds;
}

uint32_t standing_find(const struct admission *admissions, size_t count, const wire_handle *file,
                       const wire_identity *who)
{
    /* A snapshot has its share's gate as it is today. */
    struct admission share = {.filesystem = file->filesystem, .share = live_share(file->share)};
    uint32_t standing = 0;

    if (!who->uid)
        return 0;
    unsigned kinds =
        kinds_for(admissions, count, (struct admission){0}, who) | kinds_for(admissions, count, share, who);

    if (kinds & 1U << ADMIT_ADMINISTRATOR)
        standing |= STANDING_ADMINISTRATOR;
    if (kinds & 1U << ADMIT_BACKUP_OPERATOR)
        standing |= STANDING_BACKUP_OPERATOR;
    if (standing && has_gid(who, ID_BACKUP_INTENT))
        return standing | STANDING_BACKS_UP;
    if (kinds & 1U << ADMIT_NO_OTHERS && !(kinds & 1U << ADMIT_WRITER))
        standing |= kinds & 1U << ADMIT_READER ? STANDING_READS_ONLY : STANDING_SHUT_OUT;
    return kinds & 1U << ADMIT_HIDING ? standing | STANDING_SEES_READABLE : standing;
}

enum audit_level audit_level_find(const struct admission *admissions, size_t count, const wire_handle *file)
{
    struct admission share = {.filesystem = file->filesystem, .share = live_share(file->share)};
    unsigned kinds = kinds_for(admissions, count, share, &(wire_identity){0});

    if (kinds & 1U << ADMIT_AUDITING_ALL)
        return AUDIT_ALL;
    return kinds & 1U << ADMIT_AUDITING_CHANGES ? AUDIT_CHANGES : AUDIT_OFF;
}

uint32_t identity_standing(const wire_identity *who)
{
    uint32_t last = COUNT(who, groups) ? ITEMS(who, groups)[COUNT(who, groups) - 1] : 0;

    return (last & ~(uint32_t)STANDING_BITS) == ID_STANDING ? last & STANDING_BITS : 0;
}

int identity_set_standing(wire_identity *who, uint32_t standing, u_int room[WIRE_IDENTITY_MAX])
{
    unsigned count = COUNT(who, groups);

    if (count > WIRE_GROUPS_MAX)
        return -EINVAL;
    if (standing == identity_standing(who))
        return 0;
    for (unsigned i = 0; i < count; i++)
        room[i] = ITEMS(who, groups)[i];
    room[count] = ID_STANDING | standing;
    ITEMS(who, groups) = room;
    COUNT(who, groups) = count + 1;
    return 0;
}

bool identity_in_group(const wire_identity *who, uint32_t gid)
{
    switch (gid) {
    case ID_AUTHENTICATED:
    case ID_USERS:
        return who->uid != UID_NOBODY;
    case ID_GUESTS:
        return who->uid == UID_NOBODY;
    case ID_NETWORK:
        return true;
    case ID_ADMINISTRATORS:
        return identity_standing(who) & STANDING_ADMINISTRATOR;
    case ID_BACKUP_OPERATORS:
        return identity_standing(who) & STANDING_BACKUP_OPERATOR;
    default:
        return !id_stands_for_sid(gid) && has_gid(who, gid);
    }
}

bool identity_owns(const wire_identity *who, const wire_attributes *file)
{
    return file->uid == ID_ADMINISTRATORS ? identity_in_group(who, file->uid) : who->uid == file->uid;
}
