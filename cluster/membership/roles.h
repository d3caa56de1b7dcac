/* The table of roles, and the rules MEMBER2 and MEMBER3 of members.h by which they change hands.
 *
 * ROLE1. The table is sorted by name, so that every member fills vacancies in the same order.
 * ROLE2. After `roles_arbitrate`, a role's holder, if it has one, is in the member list.
 */
#pragma once

#include "membership/member_list.h"

struct role {
    char name[ROLE_NAME_MAX + 1];
    struct head_id holder;
    struct head_id successor;
    head_set offers;
    uint32_t ranks[HEAD_MAX + 1]; /* by head */
};

struct role_table {
    struct role *roles;
    size_t count;
};

void roles_clear(struct role_table *table);
struct role *roles_find(const struct role_table *table, const char *name);

/* Finds a role, or adds it as vacant. Adding one moves the others. */
struct role *roles_get(struct role_table *table, const char *name);

void roles_offer(struct role_table *table, const char *name, struct head_id head, uint32_t rank);

/* Starts again from what the listed members reported. */
void roles_rebuild(struct role_table *table, const struct member_list *list, member_report *const *reports);

/* Forgets those who are not in the member list, fills vacancies and names successors. */
void roles_arbitrate(struct role_table *table, const struct member_list *list);

/* Who would hold the role after an arbitration without its holder. */
struct head_id roles_heir(const struct role_table *table, const struct member_list *list, const char *name);
