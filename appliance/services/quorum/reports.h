/* Each head tells the others how it is, in one JSON object: at once when that changes, and every second.
 * While all heads are idle, they repeat it only every third second.
 *
 *   generation    the configuration that its services have taken up
 *   ready, smb    whether it can serve NFS, and SMB
 *   samba         its version; with smb_standby, the head whose older one keeps it from serving
 *                 (samba_version.h)
 *   broken_links  [{link, head}]: each cluster link on which it does not reach a head (network/links.h)
 *   filesystems   how many it serves
 *   stopping      it is shutting down, and its lernasd still needs the quorum
 *   services      name -> "running", "stopped" or "failing"
 *   addresses     the service addresses that it serves
 *   connections   address -> [[port, client, client's port]], for the next holder to reset
 *   guards        name -> how it is working (guards.h)
 *   levels        subsystem -> the protocol levels that it speaks, and the one in use
 *   surveys       filesystem -> the state of its volume, if this head is its metadata server
 *                 (volume_status.h)
 *   quotas        filesystem -> those of its quotas that are filling up, likewise (quota_events.h)
 *   replicas, transfers  share -> how each replica that it runs has fared, and how far it is
 *             (sites/replicator.h)
 *   disk_troubles each disk that is slow for this head, or out of its reach: filesystem, number, trouble
 *   peer_cache    as in lernasd's status
 *   conversions   filesystem's id -> how its encryption by this head is going (volumes/conversions.h)
 *   config_copies filesystem's id -> the generation that this head has put on its volume (config_copies.h)
 *   mended        the files in its state directory that were damaged, and have been replaced
 *   admission     it heeds export rules, blocks and disabled users, which the first release does not
 *   boot_disk_filling, alert_problems, shutting_down
 *   domain_keys   the domain's secrets that it has taken up (identity/domain.h)
 *   password_changer, password_problem, trust_problem
 *                 its name while it changes the computer's password; why that, or admitting a domain, fails
 *   history       which copy of the history it has, and its clock (admin/events/recorder.h)
 *   idle          for 5 s it has served no request, and has had nothing new to report but its history
 *   counters      lernasd's
 *   client_counters  its clients' requests, which an earlier release does not count (activity/sampler.h)
 *   role_counters filesystem -> lernasd's "reads_under_lock" and "shadow_nodes", where either is not 0
 *
 * Reports only inform. Who may do what is decided by the roles.
 */
#pragma once

#include "appliance/config/rows.h"
#include "appliance/services/supervision/process.h"
#include "base/group.h"

void reports_attach(struct group *group);
void reports_detach(void);

/* Takes over both. `figures` has the fields of the report whose change is not worth a message of its own. */
void reports_publish(json_t *report, json_t *figures);
/* A field for every later report, from a module that is no service. Takes over `value`. */
void reports_set(const char *field, json_t *value);
/* The same for one that changes all the time, and waits for the next report. */
void reports_set_figure(const char *field, json_t *value);
void reports_add_service(json_t *report, const struct process *process);

/* A broadcast is an object that goes once to the other heads that are in the group now. Each kind has one
 * subscriber. The numbers of the kinds are on the wire. */
enum broadcast_kind {
    BROADCAST_AUDIT,
    BROADCAST_ALERT,
    BROADCAST_MISSED,
    BROADCAST_SHUTDOWN,
    BROADCAST_LOGIN,
    BROADCAST_HISTORY,
    BROADCAST_ACTIVITY,
    BROADCAST_RESCAN,
    BROADCAST_EVENT,
    BROADCAST_KINDS
};

void reports_broadcast(enum broadcast_kind kind, json_t *body);
void reports_subscribe(enum broadcast_kind kind, void (*receive)(json_t *body));

/* The latest report of a head that is in the group, or this head's own in any case; else NULL. */
json_t *reports_of(struct head_id head);

/* A head's latest report, even if it has gone since. */
json_t *reports_last_of(struct head_id head);

/* Whether by that report its release does not reach `level` of membership/release.h. False if it has sent
 * none. */
bool reports_lack_level(struct head_id head, int64_t level);

/* For how long this head has been running without getting its own reports back. */
uint64_t reports_silence(void);

/* Whether this head is in the group, and every head there says that it is idle. */
bool reports_all_idle(void);

/* Ends this head's idleness, so that reports_confirmed is soon no older than a second. */
void reports_stay_awake(void);

/* When the last of its reports to come back was sent. What this head knows of the membership is no older. */
uint64_t reports_confirmed(void);
