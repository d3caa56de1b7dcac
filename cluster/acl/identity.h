/* Who a caller is, beyond its uid and gids: the groups that Windows knows everywhere, its privileges, and how
 * far a share's gate lets it in.
 *
 * GATE1. A head works out a caller's standing for each call, from the admissions that it has been configured
 *        with. What the caller claims of it counts for nothing.
 * GATE2. A gate only takes rights away, whatever a file's owner or ACL says. Root passes it.
 */
#pragma once

#include "rpc/codec.h"

enum { UID_NOBODY = 65534 };

/* Ids that no account has. The first range stands for SIDs that have no id, the second for well-known
 * ones. */
#define ID_FOREIGN UINT32_C(0xf0000000)
#define ID_SYSTEM UINT32_C(0xf1000000)
#define ID_AUTHENTICATED (ID_SYSTEM + 1)
#define ID_USERS (ID_SYSTEM + 2)
#define ID_GUESTS (ID_SYSTEM + 3)
#define ID_NETWORK (ID_SYSTEM + 4)
#define ID_ADMINISTRATORS (ID_SYSTEM + 5)
#define ID_BACKUP_OPERATORS (ID_SYSTEM + 6)
#define ID_OWNER_RIGHTS (ID_SYSTEM + 7)
/* Among a caller's groups: it means to back up or restore. */
#define ID_BACKUP_INTENT (ID_SYSTEM + 0x100)
/* With STANDING_* bits, as a caller's last group. So the standing travels in a message of any release. */
#define ID_STANDING UINT32_C(0xf2000000)

static inline bool id_stands_for_sid(uint32_t id)
{
    return id >= ID_FOREIGN && id < ID_BACKUP_INTENT;
}

enum {
    STANDING_ADMINISTRATOR = 1 << 0,
    STANDING_BACKUP_OPERATOR = 1 << 1,
    STANDING_BACKS_UP = 1 << 2, /* it has one of those, and means to use it */
    STANDING_READS_ONLY = 1 << 3,
    STANDING_SHUT_OUT = 1 << 4,
    STANDING_SEES_READABLE = 1 << 5, /* listings leave out what it cannot read */
};

enum admission_kind {
    ADMIT_ADMINISTRATOR, /* this and the next: to every share, with a filesystem and a share of 0 */
    ADMIT_BACKUP_OPERATOR,
    ADMIT_READER,
    ADMIT_WRITER,
    ADMIT_NO_OTHERS, /* this and the rest name nobody */
    ADMIT_HIDING,
    ADMIT_AUDITING_CHANGES,
    ADMIT_AUDITING_ALL,
};

enum audit_level { AUDIT_OFF, AUDIT_CHANGES, AUDIT_ALL };

struct admission {
    uint64_t filesystem;
    uint64_t share;
    uint32_t id;
    uint16_t kind;
    uint16_t is_group;
};

/* A thousand shares with their longest lists. */
enum { ADMISSIONS_MAX = 132 << 10 };

/* Orders them by filesystem and share, for qsort. */
int admission_compare(const void *a, const void *b);

/* By admissions in that order. */
uint32_t standing_find(const struct admission *admissions, size_t count, const wire_handle *file,
                       const wire_identity *who);

enum audit_level audit_level_find(const struct admission *admissions, size_t count, const wire_handle *file);

/* Gives `who` that standing and no other. Its groups may then be in `room`. -EINVAL if it has too many. */
int identity_set_standing(wire_identity *who, uint32_t standing, u_int room[WIRE_IDENTITY_MAX]);
uint32_t identity_standing(const wire_identity *who);

bool identity_in_group(const wire_identity *who, uint32_t gid);
/* A file that Administrators own is each administrator's, as on Windows. */
bool identity_owns(const wire_identity *who, const wire_attributes *file);
