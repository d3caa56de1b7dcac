#include "membership/roles.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "membership/message.h"

static const struct head_id NOBODY;

void roles_clear(struct role_table *table)
{
    free(table->roles);
    *table = (struct role_table){0};
}

static int compare_name(const void *name, const void *role)
{
    return strcmp(name, ((const struct role *)role)->name);
}

struct role *roles_find(const struct role_table *table, const char *name)
{
    return table->count ? bsearch(name, table->roles, table->count, sizeof(struct role), compare_name) : NULL;
}

struct role *roles_get(struct role_table *table, const char *name)
{
    struct role *role = roles_find(table, name);

    if (role)
        return role;
    table->roles = memory_grow(table->roles, table->count, sizeof(*role));
    for (role = &table->roles[table->count++]; role > table->roles && compare_name(name, role - 1) < 0;
         role--)
        role[0] = role[-1];
    *role = (struct role){0};
    (void)snprintf(role->name, sizeof(role->name), "%s", name);
    return role;
}

void roles_offer(struct role_table *table, const char *name, struct head_id head, uint32_t rank)
{
    struct role *role = roles_get(table, name);

    role->offers |= head_bit(head);
    role->ranks[head.number] = rank;
}

/* Two can claim one role if one of them missed the end of a view. The head that saw the later view settle
 * wins; if they saw the same, the older member does. */
static void take_claims(struct role_table *table, struct head_id head, member_report *const *reports)
{
    const member_report *report = reports[head.number];

    for (unsigned i = 0; i < COUNT(report, roles); i++) {
        const reported_role *claim = &ITEMS(report, roles)[i];
        struct role *role = roles_get(table, claim->role);
        const member_report *rival = reports[role->holder.number];

        if (claim->held && (!rival || view_tag_compare(report->settled, rival->settled) > 0))
            role->holder = head;
    }
}

void roles_rebuild(struct role_table *table, const struct member_list *list, member_report *const *reports)
{
    const member_report *authority = member_list_authority(reports);

    roles_clear(table);
    for (unsigned i = 0; i < COUNT(authority, roles); i++) {
        const reported_role *known = &ITEMS(authority, roles)[i];

        roles_get(table, known->role)->successor.number = known->successor;
    }
    for (unsigned i = 0; i < list->count; i++) {
        struct head_id head = list->members[i].who.head;
        const member_report *report = reports[head.number];

        for (unsigned j = 0; j < COUNT(report, offers); j++)
            roles_offer(table, ITEMS(report, offers)[j].role, head, ITEMS(report, offers)[j].rank);
        if (list->members[i].continues)
            take_claims(table, head, reports);
    }
}

/* The best of the heads that offer to take a role (MEMBER3). `load` counts each head's roles. */
static struct head_id best_offer(const struct role *role, const struct member_list *list,
                                 const unsigned *load)
{
    uint32_t best = 0;

    for (unsigned i = 0; i < list->count; i++) {
        uint32_t head = list->members[i].who.head.number;

        if (!head_set_has(role->offers, (struct head_id){head}))
            continue;
        if (!best || role->ranks[head] < role->ranks[best] ||
            (role->ranks[head] == role->ranks[best] && load[head] < load[best]))
            best = head;
    }
    return (struct head_id){best};
}

static void forget_absent(struct role *role, head_set present)
{
    role->offers &= present;
    if (!head_set_has(present, role->holder))
        role->holder = NOBODY;
    if (!head_set_has(role->offers, role->successor) || head_id_equal(role->successor, role->holder))
        role->successor = NOBODY;
}

void roles_arbitrate(struct role_table *table, const struct member_list *list)
{
    unsigned load[HEAD_MAX + 1] = {0};
    head_set present = 0;

    for (unsigned i = 0; i < list->count; i++)
        present |= head_bit(list->members[i].who.head);

    /* A role on its way counts for its successor, so that a drained head's roles spread out. */
    for (size_t i = 0; i < table->count; i++) {
        struct role *role = &table->roles[i];

        forget_absent(role, present);
        load[role->successor.number ? role->successor.number : role->holder.number]++;
    }
    for (size_t i = 0; i < table->count; i++) {
        struct role *role = &table->roles[i];

        if (!role->successor.number && !head_set_has(role->offers, role->holder)) {
            role->successor = best_offer(role, list, load);
            load[role->successor.number]++;
        }
        if (!role->holder.number) {
            role->holder = role->successor;
            role->successor = NOBODY;
        }
        assert(!role->holder.number || head_set_has(present, role->holder)); /* ROLE2 */
    }
}

struct head_id roles_heir(const struct role_table *table, const struct member_list *list, const char *name)
{
    const struct role *role = roles_find(table, name);
    struct member_list rest = *list;

    if (!role || !role->holder.number)
        return NOBODY;
    rest.count = 0;
    for (unsigned i = 0; i < list->count; i++) {
        if (!head_id_equal(list->members[i].who.head, role->holder))
            rest.members[rest.count++] = list->members[i];
    }
    struct role_table after = {memory_copy(table->roles, table->count * sizeof *role), table->count};

    roles_arbitrate(&after, &rest);
    struct head_id heir = after.roles[role - table->roles].holder;

    roles_clear(&after);
    return heir;
}
