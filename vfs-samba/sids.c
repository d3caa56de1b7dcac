#include "sids.h"

#include "librpc/gen_ndr/idmap.h"
#include "passdb/lookup_sid.h"

#include "base/checksum.h"

#define FOREIGN_IDS (LERNAS_ID_SYSTEM - LERNAS_ID_FOREIGN)

/* Its second byte counts the numbers that follow. */
enum { SID_HEADER_BYTES = 8 };

static const struct {
    uint32_t id;
    const struct dom_sid *sid;
} well_known[] = {
    {LERNAS_ID_SYSTEM, &global_sid_System},
    {LERNAS_ID_AUTHENTICATED, &global_sid_Authenticated_Users},
    {LERNAS_ID_USERS, &global_sid_Builtin_Users},
    {LERNAS_ID_GUESTS, &global_sid_Builtin_Guests},
    {LERNAS_ID_NETWORK, &global_sid_Network},
    {LERNAS_ID_ADMINISTRATORS, &global_sid_Builtin_Administrators},
    {LERNAS_ID_BACKUP_OPERATORS, &global_sid_Builtin_Backup_Operators},
    {LERNAS_ID_OWNER_RIGHTS, &global_sid_Owner_Rights},
};

static const struct lernas_sid *find_noted(const struct lernas_security *security, uint32_t id, bool is_group)
{
    for (const struct lernas_sid *noted = security->sids; noted < security->sids + security->sid_count;
         noted++) {
        if (noted->id == id && noted->is_group == is_group)
            return noted;
    }
    return NULL;
}

void sid_of_id(const struct lernas_security *security, uint32_t id, bool is_group, struct dom_sid *sid)
{
    const struct lernas_sid *noted = find_noted(security, id, is_group);

    if (noted && sid_parse(noted->sid, SID_HEADER_BYTES + noted->sid[1] * sizeof(uint32_t), sid) > 0)
        return;
    for (size_t i = 0; i < ARRAY_SIZE(well_known); i++) {
        if (well_known[i].id == id) {
            *sid = *well_known[i].sid;
            return;
        }
    }
    if (is_group)
        gid_to_sid(sid, id);
    else
        uid_to_sid(sid, id);
}

static struct lernas_sid packed(const struct dom_sid *sid, uint32_t id, bool is_group)
{
    struct lernas_sid name = {.id = id, .is_group = is_group};

    sid_linearize(name.sid, sizeof name.sid, sid);
    return name;
}

static void note(struct lernas_security *security, const struct dom_sid *sid, uint32_t id, bool is_group)
{
    struct lernas_sid *noted = (struct lernas_sid *)find_noted(security, id, is_group);
    struct dom_sid shown;

    sid_of_id(security, id, is_group, &shown);
    if (dom_sid_equal(&shown, sid))
        return;
    if (!noted)
        noted = &security->sids[security->sid_count++];
    *noted = packed(sid, id, is_group);
}

/* It follows from the SID, so that one former owner's files have one uid; unless another SID here has it. */
static uint32_t foreign_id(const struct lernas_security *security, const struct dom_sid *sid, bool is_group)
{
    struct lernas_sid name = packed(sid, 0, is_group);

    for (uint64_t number = checksum(name.sid, sizeof name.sid);; number++) {
        uint32_t id = LERNAS_ID_FOREIGN + (uint32_t)(number % FOREIGN_IDS);
        const struct lernas_sid *noted = find_noted(security, id, is_group);

        if (!noted || memcmp(noted->sid, name.sid, sizeof name.sid) == 0)
            return id;
    }
}

/* Neither a user nor a group, if it has no id. */
static struct trustee map_sid(const struct dom_sid *sid)
{
    struct unixid id;

    for (size_t i = 0; i < ARRAY_SIZE(well_known); i++) {
        if (dom_sid_equal(sid, well_known[i].sid))
            return (struct trustee){.id = well_known[i].id, .is_group = true};
    }
    if (!sids_to_unixids(sid, 1, &id))
        return (struct trustee){0};
    return (struct trustee){id.id, id.type == ID_TYPE_UID || id.type == ID_TYPE_BOTH,
                            id.type == ID_TYPE_GID || id.type == ID_TYPE_BOTH};
}

struct trustee trustee_of_sid(struct lernas_security *security, const struct dom_sid *sid)
{
    struct trustee trustee = map_sid(sid);

    if (!trustee.is_user && !trustee.is_group)
        trustee = (struct trustee){.id = foreign_id(security, sid, true), .is_group = true};
    note(security, sid, trustee.id, trustee.is_group);
    return trustee;
}

uint32_t id_of_sid(struct lernas_security *security, const struct dom_sid *sid, bool is_group)
{
    struct trustee trustee = map_sid(sid);
    bool fits = (is_group ? trustee.is_group : trustee.is_user) ||
                (trustee.id >= LERNAS_ID_SYSTEM && trustee.id <= LERNAS_ID_OWNER_RIGHTS);
    uint32_t id = fits ? trustee.id : foreign_id(security, sid, is_group);

    note(security, sid, id, is_group);
    return id;
}
