/* The member list: which incarnations are members, by age, and which protocol levels they speak.
 *
 * It is a pure function of the reports that a view's members sent, so all of them work out the same one.
 */
#pragma once

#include "membership/head_set.h"
#include "membership/members.h"
#include "rpc/membership.h"

enum { REFUSAL_MAX = 160 };

struct listed_member {
    struct incarnation who;
    bool continues; /* it was a member before this view, so its claims to roles stand */
    unsigned version_count;
    struct version_range versions[SUBSYSTEM_MAX];
};

struct member_list {
    unsigned count;
    struct listed_member members[HEAD_MAX]; /* oldest first */
    head_set shut_down;
    head_set expelled;
    char refusals[HEAD_MAX + 1][REFUSAL_MAX]; /* by head; empty unless it was refused */
};

/* `reports` is indexed by head, and is NULL for those outside the view. */
void member_list_build(struct member_list *list, member_report *const *reports);

/* The report of the member that saw the latest view settle. All members go by its account of the past. */
const member_report *member_list_authority(member_report *const *reports);

const struct listed_member *member_list_find(const struct member_list *list, struct head_id head);
void member_list_withdraw(struct member_list *list, struct head_id head);

/* The levels of a subsystem that all members speak. A member that has never heard of it is left out. */
struct version_range member_list_common_levels(const struct member_list *list, const char *subsystem);

/* The highest of those, or 0 unless every member knows the subsystem. */
uint32_t member_list_level(const struct member_list *list, const char *subsystem);
