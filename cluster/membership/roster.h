/* The roster: which incarnations are members, by age, and what they speak.
 *
 * It is a pure function of the reports that a view's members sent, so all of them work out the same one.
 */
#pragma once

#include "membership/head_set.h"
#include "membership/members.h"
#include "rpc/membership.h"

enum { REFUSAL_MAX = 160 };

struct roster_member {
    struct incarnation who;
    bool continues; /* it was a member before this view, so its claims to roles stand */
    unsigned version_count;
    struct version_range versions[SUBSYSTEM_MAX];
};

struct roster {
    unsigned count;
    struct roster_member members[HEAD_MAX]; /* oldest first */
    head_set shut_down;
    head_set expelled;
    char refusals[HEAD_MAX + 1][REFUSAL_MAX]; /* by head; empty unless it was refused */
};

/* `reports` is indexed by head, and is NULL for those outside the view. */
void roster_build(struct roster *roster, member_report *const *reports);

/* The report with the freshest memory, whose account of the past all go by. */
const member_report *roster_authority(member_report *const *reports);

const struct roster_member *roster_find(const struct roster *roster, struct head_id head);
void roster_withdraw(struct roster *roster, struct head_id head);

/* The levels of a subsystem that all members speak. A member that has never heard of it is left out. */
struct version_range roster_common_levels(const struct roster *roster, const char *subsystem);

/* The highest of those, or 0 unless every member knows the subsystem. */
uint32_t roster_level(const struct roster *roster, const char *subsystem);
