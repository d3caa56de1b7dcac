/* Leases and oplocks. Samba grants and breaks them among SMB clients; the core has them broken for NFS and
 * FUSE.
 *
 * SMBLEASE1. No client is told that it may cache more than the core has granted to its process.
 * SMBLEASE2. The core hears that a lease is lowered only once Samba has the client's answer, or has given up
 *            on it.
 *
 * The core may record a higher lease than the client has. The next break is then answered at once.
 */
#pragma once

#include "files.h"

/* Asks the core for the lease that Samba has granted to a new handle (SMBLEASE1). What the core refuses,
 * or a lock forbids, is taken back, but not below `held`: the SMB2_LEASE_* bits that the client had under
 * the same key. */
void leases_confirm(struct share *share, files_struct *fsp, struct open_file *file, uint32_t held);

/* For a durable handle, whose client has gone on caching: -EBUSY unless the core grants its whole lease. */
int leases_resume(struct share *share, files_struct *fsp, const struct open_file *file);

void leases_break(struct smbd_server_connection *server, const struct lernas_handle *file,
                  enum lernas_lease to);

/* Tells the core of the breaks that have ended (SMBLEASE2). */
void leases_finish_breaks(struct smbd_server_connection *server, struct lernas *session);
