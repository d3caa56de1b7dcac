/* The Active Directory domain that the cluster has joined, and winbindd, through which a head knows its
 * users.
 *
 * DOMAIN1. The cluster is one computer. Its account's secrets are in the configuration, and Samba never
 *          changes them.
 * DOMAIN2. A user's id follows from the directory and the configuration, so it is the same on every head.
 * DOMAIN3. winbindd does not depend on CTDB, since NFS waits for winbindd.
 * DOMAIN4. A new password is taken up while smbd, winbindd and Ganesha run.
 */
#pragma once

#include "appliance/config/rows.h"

void domain_reconcile(void);

/* True once winbindd has gone. */
bool domain_stop(void);

/* True in the iteration in which this head has taken up a join or a leave. smbd must then restart. */
bool domain_just_changed(void);

/* Whether this head should not serve yet, because it would take the domain's users for strangers. That ends
 * when winbindd first answers, or the wait times out. */
bool domain_awaited(void);

/* Whether a join or a leave has taken effect on this head's clients, or the wait for that has timed out. */
bool domain_configured(void);

/* Writes the files of a row of "domains" that lernas-domain reads. Returns 0 or a negative errno value. */
int domain_write_files(const json_t *domain, const char *directory);

/* Sets the row's workgroup and secrets from the files that lernas-domain has left. */
int domain_read_files(json_t *domain, const char *directory);

/* A new text that stands for the row's secrets. A head reports, as "domain_keys", that of those which it has
 * taken up; a release that cannot take up a password reports none. */
json_t *domain_fingerprint(const json_t *domain);

void domain_report(json_t *report);
