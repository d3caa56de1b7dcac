/* Who is in the cluster, and who holds each role.
 *
 * A role is a name, such as a filesystem's metadata server or a service address. Every member runs the same
 * state machine over the group's ordered messages, so all agree without a further round. The module never
 * blocks and needs no fibers or clock.
 *
 * MEMBER1. While the members are settled, a role has at most one holder.
 * MEMBER2. A holder keeps its role until it releases it or leaves. A role never moves unasked.
 * MEMBER3. A vacant role goes to its successor, if one was named and still offers; else to the lowest rank on
 *          offer; among equals to the member with the fewest roles, then to the oldest.
 * MEMBER4. Without a quorum nobody holds anything.
 * MEMBER5. An incarnation that a quorum has settled without is expelled: should it come back, it sees itself
 *          as MEMBER_DEAD and without a quorum, for good. (But see `rejoins`.)
 */
#pragma once

#include "base/group.h"

enum { ROLE_NAME_MAX = 95, SUBSYSTEM_NAME_MAX = 15, SUBSYSTEM_MAX = 8 };

enum member_state {
    MEMBER_NASCENT,   /* in the group, not yet in a quorum */
    MEMBER_FOLLOWER,  /* the membership is changing, and another member leads */
    MEMBER_LEADER,    /* the membership is changing, and this, the oldest member, leads */
    MEMBER_STABLE,    /* in a settled quorum */
    MEMBER_DEAD,      /* gone without a word, or never seen */
    MEMBER_SHUT_DOWN, /* withdrew in good order */
};

/* The protocol levels that a head speaks for one subsystem. */
struct version_range {
    char subsystem[SUBSYSTEM_NAME_MAX + 1];
    uint32_t lowest;
    uint32_t highest;
};

struct members_setup {
    struct incarnation self;
    const struct version_range *versions;
    unsigned version_count;
    /* Called after any change to what the queries below answer. It may call back into this module. */
    void (*changed)(void *context);
    void *context;
    /* For a program with no cache to go stale: where MEMBER5 would expel it, it comes back as the youngest
     * member, holding nothing. */
    bool rejoins;
};

struct role_state {
    struct incarnation holder; /* head 0: vacant */
    struct head_id successor;  /* not 0: the holder is asked to release the role to this head */
};

struct members;

struct members *members_open(struct group *group, const struct members_setup *setup);
void members_close(struct members *members);

/* Whether the latest view has a quorum, and this incarnation was not expelled. */
bool members_quorate(const struct members *members);

/* Whether the latest view has a quorum and each of its members has been heard. Until then, the queries on
 * roles and lives answer as they did when the members were last settled. */
bool members_settled(const struct members *members);

enum member_state members_state(const struct members *members, struct head_id head);
const char *member_state_name(enum member_state state);
struct head_id members_leader(const struct members *members);

/* The incarnation number of a member, or 0 for a head that is not one. */
uint64_t members_life(const struct members *members, struct head_id head);

/* The highest level of a subsystem that all members speak. */
uint32_t members_level(const struct members *members, const char *subsystem);
/* The highest that one member speaks, or 0 for a head that is not one. */
uint32_t members_level_of(const struct members *members, struct head_id head, const char *subsystem);

/* Why older members refused this head, or another (it shares no level with them), or NULL. */
const char *members_refusal(const struct members *members);
const char *members_refusal_of(const struct members *members, struct head_id head);

struct role_state members_role(const struct members *members, const char *role);

/* Who would get the role if its holder left now; or nobody. */
struct head_id members_heir(const struct members *members, const char *role);

/* Whether `head` is a member that offers to take the role. */
bool members_offers(const struct members *members, const char *role, struct head_id head);

/* Offers to take a role, or stops offering. Repeating either is free. A holder that retracts its offer is
 * named a successor as soon as another member offers. */
void members_offer(struct members *members, const char *role, uint32_t rank);
void members_retract(struct members *members, const char *role);

/* Asks the role's holder to hand it to `successor`. The wish lapses if that head leaves or does not offer. */
void members_move(struct members *members, const char *role, struct head_id successor);

/* Gives up a role whose work this head has stopped. From this call on, `members_role` here no longer names
 * this head as its holder, unless the role is given to it anew. */
void members_release(struct members *members, const char *role);

/* Announces an orderly withdrawal. It is complete when this head's own state is MEMBER_SHUT_DOWN. */
void members_withdraw(struct members *members);
