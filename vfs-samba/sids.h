/* Between Windows' SIDs and the core's ids, within one security descriptor. Every SID gets an id, and comes
 * back from it as it was. */
#pragma once

#include "samba.h"

#include "lernas.h"

struct trustee {
    uint32_t id;
    bool is_user;
    bool is_group; /* a domain's id may be both */
};

void sid_of_id(const struct lernas_security *security, uint32_t id, bool is_group, struct dom_sid *sid);
void sid_of_owner(const struct lernas_security *security, uint32_t uid, struct dom_sid *sid);

bool sids_have_room(const struct lernas_security *security);

/* These note the SID in `security`, which must have room, where it does not follow from the id. An owner's id
 * is a uid, whatever the SID is; and a group's a gid. */
struct trustee trustee_of_sid(struct lernas_security *security, const struct dom_sid *sid);
uint32_t id_of_sid(struct lernas_security *security, const struct dom_sid *sid, bool is_group);

/* Has `uid` show, as the owner, the SID that the uid `foreign` was noted for. False if that SID has an
 * account. */
bool sid_only_as_owner(struct lernas_security *security, uint32_t foreign, uint32_t uid);
