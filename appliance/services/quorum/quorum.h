/* corosync, and the manager's three process groups on it: the ledger, the roles and the reports.
 * Whenever corosync is lost, all three start again with it, and this head is a new incarnation. */
#pragma once

#include "appliance/config/rows.h"
#include "membership/members.h"

/* Delivers what the groups have brought. */
void quorum_listen(void);

/* Keeps corosync running and the groups open. */
void quorum_reconcile(void);
/* Withdraws from the groups. True once corosync has stopped. */
bool quorum_stop(void);

/* Restarts corosync. That is the only way to put a process that cannot be killed out of its group. */
void quorum_start_afresh(void);

/* Whether this head is in a quorum and has, since it came in, caught up with the configuration. */
bool quorum_held(void);

/* Why it is not, or cannot change the configuration now, in words for an administrator. */
const char *quorum_obstacle(void);

/* Why a head that is running has been kept out, or NULL. */
const char *quorum_refusal_of(struct head_id head);

/* Whether this head acts for the cluster: it is the oldest of a settled quorum. */
bool quorum_leading(void);
/* Whether the cluster has exactly two heads, so that corosync is to count on the tie-breaker's vote. */
bool quorum_expects_tie_breaker(void);

/* NULL while the groups are closed. */
struct members *quorum_members(void);

/* These answer while the groups are closed, too: nobody is there, and nobody holds anything. */
enum member_state quorum_state(struct head_id head);
bool quorum_has(struct head_id head);
struct role_state quorum_role(const char *role);
bool quorum_holds(const char *role);

/* Stops offering, and gives the role up if this head holds it. */
void quorum_resign(const char *role);

/* Adds this module's part of the head's report. */
void quorum_report(json_t *report);

/* At most how much later than usual a silent head is given up, by the cluster's setting "patience". */
int64_t quorum_extra_seconds(void);
