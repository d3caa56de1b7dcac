#include "membership/member_list.h"

#include <stdio.h>
#include <string.h>

#include "base/macros.h"
#include "membership/message.h"

const struct listed_member *member_list_find(const struct member_list *list, struct head_id head)
{
    for (unsigned i = 0; i < list->count; i++)
        if (head_id_equal(list->members[i].who.head, head))
            return &list->members[i];
    return NULL;
}

void member_list_withdraw(struct member_list *list, struct head_id head)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < list->count; i++)
        if (!head_id_equal(list->members[i].who.head, head))
            list->members[kept++] = list->members[i];
    list->count = kept;
    list->shut_down |= head_bit(head);
}

static const struct version_range *spoken_by(const struct listed_member *member, const char *subsystem)
{
    for (unsigned i = 0; i < member->version_count; i++)
        if (strcmp(member->versions[i].subsystem, subsystem) == 0)
            return &member->versions[i];
    return NULL;
}

struct version_range member_list_common_levels(const struct member_list *list, const char *subsystem)
{
    struct version_range common = {.highest = UINT32_MAX};

    for (unsigned i = 0; i < list->count; i++) {
        const struct version_range *range = spoken_by(&list->members[i], subsystem);

        if (range) {
            common.lowest = MAX(common.lowest, range->lowest);
            common.highest = MIN(common.highest, range->highest);
        }
    }
    return common;
}

uint32_t member_list_level(const struct member_list *list, const char *subsystem)
{
    for (unsigned i = 0; i < list->count; i++)
        if (!spoken_by(&list->members[i], subsystem))
            return 0;
    return list->count ? member_list_common_levels(list, subsystem).highest : 0;
}

/* Adds a head as the youngest member, unless it shares no level with the older ones. */
static void admit(struct member_list *list, struct head_id head, const member_report *report, bool continues)
{
    struct listed_member member = {.who = {head, report->life}, .continues = continues};

    for (unsigned i = 0; i < COUNT(report, versions); i++) {
        const reported_version *own = &ITEMS(report, versions)[i];
        struct version_range common = member_list_common_levels(list, own->subsystem);
        struct version_range *range = &member.versions[member.version_count++];

        if (own->lowest > common.highest || own->highest < common.lowest) {
            (void)snprintf(list->refusals[head.number], REFUSAL_MAX,
                           "head %u speaks \"%s\" at levels %u to %u, but the cluster at %u to %u; "
                           "install a release that shares a level",
                           head.number, own->subsystem, own->lowest, own->highest, common.lowest,
                           common.highest);
            return;
        }
        *range = (struct version_range){.lowest = own->lowest, .highest = own->highest};
        (void)snprintf(range->subsystem, sizeof(range->subsystem), "%s", own->subsystem);
    }
    list->members[list->count++] = member;
}

const member_report *member_list_authority(member_report *const *reports)
{
    const member_report *best = NULL;

    for (unsigned head = 1; head <= HEAD_MAX; head++)
        if (reports[head] && (!best || view_tag_compare(reports[head]->settled, best->settled) > 0))
            best = reports[head];
    return best;
}

static bool lists(const member_report *report, struct head_id head, uint64_t life)
{
    for (unsigned i = 0; i < COUNT(report, members); i++)
        if (ITEMS(report, members)[i].head == head.number && ITEMS(report, members)[i].life == life)
            return true;
    return false;
}

/* MEMBER5: the head remembers being a member, but a later view has settled without it. */
static bool was_expelled(const member_report *report, struct head_id head, const member_report *authority)
{
    if (report->expelled)
        return true;
    return !report->rejoins && lists(report, head, report->life) && !lists(authority, head, report->life);
}

void member_list_build(struct member_list *list, member_report *const *reports)
{
    const member_report *authority = member_list_authority(reports);
    head_set candidates = 0;

    *list = (struct member_list){.shut_down = authority->shut_down};
    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        const member_report *report = reports[head.number];

        if (!report)
            continue;
        list->shut_down &= ~head_bit(head);
        if (report->withdrawn)
            list->shut_down |= head_bit(head);
        else if (was_expelled(report, head, authority))
            list->expelled |= head_bit(head);
        else
            candidates |= head_bit(head);
    }
    for (unsigned i = 0; i < COUNT(authority, members); i++) {
        struct head_id head = {ITEMS(authority, members)[i].head};

        if (head_set_has(candidates, head) && lists(authority, head, reports[head.number]->life)) {
            admit(list, head, reports[head.number], true);
            candidates &= ~head_bit(head);
        }
    }
    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++)
        if (head_set_has(candidates, head))
            admit(list, head, reports[head.number], false);
}
