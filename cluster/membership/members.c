/* Each view starts from nothing: every member reports what it wants and what it remembers, and when the last
 * report is in, all rebuild the member list and the roles from the same reports. So a change of view in the
 * middle of anything only starts the round again, and messages of an earlier view can simply be dropped.
 *
 *                 quorate view                last report
 *      nascent ----------------> follower -----------------> stable ---- withdraw ----> shut down
 *         ^                      or leader <---------------- |    \
 *         |                          |          any view     |     `--- expelled -----> dead
 *         `------- no quorum --------'-----------------------'
 */
#include "membership/members.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/macros.h"
#include "base/memory.h"
#include "membership/message.h"
#include "membership/roles.h"

/* What this head wants of one role. It outlasts views, and is told again in each. */
struct wish {
    char *role;
    bool offered;
    uint32_t rank;
    bool releasing;         /* the release is on its way */
    struct head_id move_to; /* a move is on its way */
};

struct early_act {
    struct head_id sender;
    member_message message;
};

struct members {
    struct group *group;
    struct members_setup setup;
    struct version_range versions[SUBSYSTEM_MAX];
    struct wish *wishes;
    size_t wish_count;
    bool withdrawing;
    bool withdrawn;
    bool expelled;

    struct group_view view;
    head_set present;
    head_set unheard;
    member_report *reports[HEAD_MAX + 1]; /* by head */
    struct early_act *early;              /* sent after one report, and delivered before the last */
    size_t early_count;

    view_tag settled;
    struct member_list list;
    struct role_table roles;
};

static bool is_self(const struct members *members, struct head_id head)
{
    return head_id_equal(head, members->setup.self.head);
}

static struct wish *find_wish(const struct members *members, const char *role)
{
    for (size_t i = 0; i < members->wish_count; i++)
        if (strcmp(members->wishes[i].role, role) == 0)
            return &members->wishes[i];
    return NULL;
}

static struct wish *get_wish(struct members *members, const char *role)
{
    if (!find_wish(members, role))
        APPEND(members->wishes, members->wish_count) =
            (struct wish){.role = memory_copy(role, strlen(role) + 1)};
    return find_wish(members, role);
}

/* ---- Speaking ---- */

/* Before the first view there is nobody to tell, and the first report says it all. */
static void send_act(struct members *members, member_act act, const char *role, uint32_t argument)
{
    member_message message = {view_tag_of(&members->view), act, (char *)role, argument, NULL};

    if (members->present)
        message_send(members->group, WIRE_CODEC(member_message), &message);
}

static void report_roles(const struct members *members, member_report *report)
{
    for (size_t i = 0; i < members->wish_count; i++) {
        const struct wish *wish = &members->wishes[i];

        if (wish->offered)
            ADD(report, offers) = (reported_offer){wish->role, wish->rank};
    }
    for (size_t i = 0; i < members->roles.count; i++) {
        struct role *role = &members->roles.roles[i];
        bool held = is_self(members, role->holder);

        if (held || role->successor.number)
            ADD(report, roles) = (reported_role){role->name, held, role->successor.number};
    }
}

static void send_report(struct members *members)
{
    reported_version versions[SUBSYSTEM_MAX];
    reported_member list[HEAD_MAX];
    member_report report = {
        .life = members->setup.self.life,
        .rejoins = members->setup.rejoins,
        .expelled = members->expelled,
        .withdrawn = members->withdrawing,
        .versions = {members->setup.version_count, versions},
        .settled = members->settled,
        .members = {members->list.count, list},
        .shut_down = members->list.shut_down,
    };
    member_message message = {view_tag_of(&members->view), ACT_REPORT, "", 0, &report};

    for (unsigned i = 0; i < members->setup.version_count; i++) {
        struct version_range *range = &members->versions[i];

        versions[i] = (reported_version){range->subsystem, range->lowest, range->highest};
    }
    for (unsigned i = 0; i < members->list.count; i++) {
        struct incarnation who = members->list.members[i].who;

        list[i] = (reported_member){who.head.number, who.life};
    }
    report_roles(members, &report);
    message_send(members->group, WIRE_CODEC(member_message), &message);
    free(report.offers.offers_val);
    free(report.roles.roles_val);
}

/* ---- Listening ---- */

static void note_own_act(struct members *members, const member_message *message)
{
    struct wish *wish = find_wish(members, message->role);

    if (message->act == ACT_WITHDRAW)
        members->withdrawn = true;
    else if (message->act == ACT_RELEASE && wish)
        wish->releasing = false;
    else if (message->act == ACT_MOVE && wish && wish->move_to.number == message->argument)
        wish->move_to.number = 0;
}

static void apply_act(struct members *members, struct head_id sender, const member_message *message)
{
    struct role *role = roles_find(&members->roles, message->role);

    if (is_self(members, sender))
        note_own_act(members, message);
    if (!member_list_find(&members->list, sender))
        return;
    if (message->act == ACT_WITHDRAW)
        member_list_withdraw(&members->list, sender);
    else if (message->act == ACT_OFFER)
        roles_offer(&members->roles, message->role, sender, message->argument);
    else if (message->act == ACT_RETRACT && role)
        role->offers &= ~head_bit(sender);
    else if (message->act == ACT_MOVE && role)
        role->successor.number = message->argument;
    else if (message->act == ACT_RELEASE && role && head_id_equal(role->holder, sender))
        role->holder.number = 0;
}

static void end_round(struct members *members)
{
    for (unsigned head = 1; head <= HEAD_MAX; head++) {
        if (members->reports[head])
            WIRE_FREE(member_report, members->reports[head]);
        free(members->reports[head]);
        members->reports[head] = NULL;
    }
    for (size_t i = 0; i < members->early_count; i++)
        WIRE_FREE(member_message, &members->early[i].message);
    free(members->early);
    members->early = NULL;
    members->early_count = 0;
}

static void settle(struct members *members)
{
    struct head_id self = members->setup.self.head;

    assert(members->view.quorate && !members->unheard); /* MEMBER4 */
    member_list_build(&members->list, members->reports);
    roles_rebuild(&members->roles, &members->list, members->reports);
    members->settled = view_tag_of(&members->view);
    members->expelled |= head_set_has(members->list.expelled, self);
    members->withdrawn |= head_set_has(members->list.shut_down, self);
    for (size_t i = 0; i < members->early_count; i++)
        apply_act(members, members->early[i].sender, &members->early[i].message);
    end_round(members);
}

/* Takes what it keeps out of `message`. Returns whether the queries may now answer differently. */
static bool take_message(struct members *members, struct head_id sender, member_message *message)
{
    if (!members->view.quorate) {
        if (is_self(members, sender))
            note_own_act(members, message);
        return message->act == ACT_WITHDRAW;
    }
    if (!members->unheard) {
        apply_act(members, sender, message);
    } else if (message->report && head_set_has(members->unheard, sender)) {
        members->reports[sender.number] = message->report;
        message->report = NULL;
        members->unheard &= ~head_bit(sender);
        if (members->unheard)
            return false;
        settle(members);
    } else {
        APPEND(members->early, members->early_count) = (struct early_act){sender, *message};
        *message = (member_message){0};
        return false;
    }
    roles_arbitrate(&members->roles, &members->list);
    return true;
}

static void announce(const struct members *members)
{
    if (members->setup.changed)
        members->setup.changed(members->setup.context);
}

static void on_message(void *context, struct head_id sender, const void *data, size_t size)
{
    struct members *members = context;
    member_message message = {0};

    if (!message_decode(WIRE_CODEC(member_message), data, size, &message)) {
        log_warning("membership: ignoring a message from head %u that cannot be read", sender.number);
        return;
    }

    bool current = view_tag_compare(message.view, view_tag_of(&members->view)) == 0;
    bool changed = current && take_message(members, sender, &message);

    WIRE_FREE(member_message, &message);
    if (changed)
        announce(members);
}

/* A release that was on its way is void in the new view, so it is made here, and the report shows it. */
static void finish_releases(struct members *members)
{
    for (size_t i = 0; i < members->wish_count; i++) {
        struct wish *wish = &members->wishes[i];
        struct role *role = roles_find(&members->roles, wish->role);

        if (wish->releasing && role && is_self(members, role->holder))
            role->holder.number = 0;
        wish->releasing = false;
    }
}

static void on_view(void *context, const struct group_view *view)
{
    struct members *members = context;

    end_round(members);
    finish_releases(members);
    members->view = *view;
    members->present = head_set_of_view(view);
    members->unheard = members->present;
    if (view->quorate) {
        send_report(members);
    } else {
        roles_clear(&members->roles);
        members->withdrawn = members->withdrawing;
    }
    for (size_t i = 0; i < members->wish_count; i++)
        if (members->wishes[i].move_to.number)
            send_act(members, ACT_MOVE, members->wishes[i].role, members->wishes[i].move_to.number);
    announce(members);
}

struct members *members_open(struct group *group, const struct members_setup *setup)
{
    static const struct group_events events = {.view = on_view, .message = on_message};
    struct members *members = memory_new(sizeof(*members));

    members->group = group;
    members->setup = *setup;
    members->setup.version_count = MIN(setup->version_count, SUBSYSTEM_MAX);
    for (unsigned i = 0; i < members->setup.version_count; i++)
        members->versions[i] = setup->versions[i];
    group->join(group, &events, members);
    return members;
}

void members_close(struct members *members)
{
    if (!members)
        return;
    end_round(members);
    roles_clear(&members->roles);
    for (size_t i = 0; i < members->wish_count; i++)
        free(members->wishes[i].role);
    free(members->wishes);
    free(members);
}

/* ---- Queries ---- */

bool members_quorate(const struct members *members)
{
    return members->view.quorate && !members->expelled;
}

bool members_settled(const struct members *members)
{
    return members_quorate(members) && !members->unheard;
}

struct head_id members_leader(const struct members *members)
{
    if (!members_quorate(members))
        return (struct head_id){0};
    for (unsigned i = 0; i < members->list.count; i++)
        if (head_set_has(members->present, members->list.members[i].who.head))
            return members->list.members[i].who.head;
    return (struct head_id){members->unheard ? (uint32_t)__builtin_ffs((int)members->present) : 0};
}

enum member_state members_state(const struct members *members, struct head_id head)
{
    bool self = is_self(members, head);
    bool present = self || head_set_has(members->present, head);

    if (self ? members->withdrawn : head_set_has(members->list.shut_down, head))
        return MEMBER_SHUT_DOWN;
    if (!present || (self ? members->expelled : head_set_has(members->list.expelled, head)))
        return MEMBER_DEAD;
    if (members->view.quorate && members->unheard)
        return head_id_equal(head, members_leader(members)) ? MEMBER_LEADER : MEMBER_FOLLOWER;
    return members->view.quorate && member_list_find(&members->list, head) ? MEMBER_STABLE : MEMBER_NASCENT;
}

const char *member_state_name(enum member_state state)
{
    static const char *const names[] = {
        [MEMBER_NASCENT] = "nascent", [MEMBER_FOLLOWER] = "follower", [MEMBER_LEADER] = "leader",
        [MEMBER_STABLE] = "stable",   [MEMBER_DEAD] = "dead",         [MEMBER_SHUT_DOWN] = "shut down",
    };

    return names[state];
}

uint64_t members_life(const struct members *members, struct head_id head)
{
    const struct listed_member *member = member_list_find(&members->list, head);

    return member ? member->who.life : 0;
}

uint32_t members_level(const struct members *members, const char *subsystem)
{
    return member_list_level(&members->list, subsystem);
}

uint32_t members_level_of(const struct members *members, struct head_id head, const char *subsystem)
{
    const struct listed_member *member = member_list_find(&members->list, head);

    for (unsigned i = 0; member && i < member->version_count; i++)
        if (strcmp(member->versions[i].subsystem, subsystem) == 0)
            return member->versions[i].highest;
    return 0;
}

const char *members_refusal(const struct members *members)
{
    return members_refusal_of(members, members->setup.self.head);
}

const char *members_refusal_of(const struct members *members, struct head_id head)
{
    const char *refusal = members->list.refusals[head.number];

    return *refusal ? refusal : NULL;
}

struct role_state members_role(const struct members *members, const char *name)
{
    const struct role *role = roles_find(&members->roles, name);
    const struct wish *wish = find_wish(members, name);

    if (!role || members->expelled)
        return (struct role_state){0};
    if (wish && wish->releasing && is_self(members, role->holder))
        return (struct role_state){.successor = role->successor};
    return (struct role_state){{role->holder, members_life(members, role->holder)}, role->successor};
}

struct head_id members_heir(const struct members *members, const char *name)
{
    return members->expelled ? (struct head_id){0} : roles_heir(&members->roles, &members->list, name);
}

bool members_offers(const struct members *members, const char *name, struct head_id head)
{
    const struct role *role = roles_find(&members->roles, name);

    return role && head_set_has(role->offers, head);
}

/* ---- Wishes ---- */

void members_offer(struct members *members, const char *role, uint32_t rank)
{
    struct wish *wish = get_wish(members, role);

    if (wish->offered && wish->rank == rank)
        return;
    wish->offered = true;
    wish->rank = rank;
    send_act(members, ACT_OFFER, role, rank);
}

void members_retract(struct members *members, const char *role)
{
    struct wish *wish = find_wish(members, role);

    if (!wish || !wish->offered)
        return;
    wish->offered = false;
    send_act(members, ACT_RETRACT, role, 0);
}

void members_move(struct members *members, const char *role, struct head_id successor)
{
    get_wish(members, role)->move_to = successor;
    send_act(members, ACT_MOVE, role, successor.number);
}

void members_release(struct members *members, const char *role)
{
    if (!is_self(members, members_role(members, role).holder.head))
        return;
    get_wish(members, role)->releasing = true;
    send_act(members, ACT_RELEASE, role, 0);
}

void members_withdraw(struct members *members)
{
    if (members->withdrawing)
        return;
    members->withdrawing = true;
    send_act(members, ACT_WITHDRAW, "", 0);
}
