#include "sids.h"

#include <assert.h>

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

static uint32_t kind_of(bool is_group)
{
    return is_group ? LERNAS_SID_OF_GID : LERNAS_SID_OF_UID;
}

static bool unpack(const struct lernas_sid *noted, struct dom_sid *sid)
{
    return noted && sid_parse(noted->sid, SID_HEADER_BYTES + noted->sid[1] * sizeof(uint32_t), sid) > 0;
}

static const struct lernas_sid *find_noted(const struct lernas_security *security, uint32_t id, uint32_t kind)
{
    for (const struct lernas_sid *noted = security->sids; noted < security->sids + security->sid_count;
         noted++) {
        if (noted->id == id && noted->kind == kind)
            return noted;
    }
    return NULL;
}

void sid_of_id(const struct lernas_security *security, uint32_t id, bool is_group, struct dom_sid *sid)
{
    if (unpack(find_noted(security, id, kind_of(is_group)), sid))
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

void sid_of_owner(const struct lernas_security *security, uint32_t uid, struct dom_sid *sid)
{
    if (!unpack(find_noted(security, uid, LERNAS_SID_OF_OWNER), sid))
        sid_of_id(security, uid, false, sid);
}

bool sid_only_as_owner(struct lernas_security *security, uint32_t foreign, uint32_t uid)
{
    struct lernas_sid *noted = (struct lernas_sid *)find_noted(security, foreign, LERNAS_SID_OF_UID);

    if (!noted || foreign - LERNAS_ID_FOREIGN >= FOREIGN_IDS)
        return false;
    noted->id = uid;
    noted->kind = LERNAS_SID_OF_OWNER;
    return true;
}

static struct lernas_sid packed(const struct dom_sid *sid, uint32_t id, bool is_group)
{
    struct lernas_sid name = {.id = id, .kind = kind_of(is_group)};

    sid_linearize(name.sid, sizeof name.sid, sid);
    return name;
}

bool sids_have_room(const struct lernas_security *security)
{
    return security->sid_count < ARRAY_SIZE(security->sids);
}

static void note(struct lernas_security *security, const struct dom_sid *sid, uint32_t id, bool is_group)
{
    struct lernas_sid *noted = (struct lernas_sid *)find_noted(security, id, kind_of(is_group));
    struct dom_sid shown;

    sid_of_id(security, id, is_group, &shown);
    if (dom_sid_equal(&shown, sid))
        return;
    assert(sids_have_room(security));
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
        const struct lernas_sid *noted = find_noted(security, id, kind_of(is_group));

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
