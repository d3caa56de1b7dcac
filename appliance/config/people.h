/* The users and groups that a share's readers, writers and owner name, and the cluster's administrators and
 * backup operators. Each is written as ann, @hr, AD\ann or "@AD\Domain Users", or by an id: 1500, @1500. */
#pragma once

#include "appliance/config/rows.h"

/* Those of whichever domain the cluster is in. */
#define DOMAIN_ADMINS "@Domain Admins"

enum { PEOPLE_MAX = 64 /* in one list */ };

/* For finding many. All zeros but `settings` is ready for use. */
struct people {
    const json_t *settings;
    json_t *indexes;
};

void people_fini(struct people *people);

static inline bool person_is_group(const char *person)
{
    return *person == '@';
}

/* Whether only a domain could tell the id. */
bool person_is_of_domain(const char *person);

/* The uid or gid; or -1 if it names nobody, or a domain has yet to be asked. */
int64_t people_find(struct people *people, const char *person);

/* Adds {"uid"} or {"gid"} to `ids` for one of them, or for each in a list, who is known. */
void people_add_ids(struct people *people, const json_t *named, json_t *ids);

/* Whether only its readers, writers and owner get in; and whether its gate holds anybody back. */
bool share_is_restricted(const json_t *share);
bool share_has_gate(const json_t *share);

/* "changes", "all" or NULL. The ransomware guard needs the first. */
const char *share_audit_level(const json_t *share);
/* Whether lernasd must know of it at all. */
bool share_concerns_daemon(const json_t *share);
