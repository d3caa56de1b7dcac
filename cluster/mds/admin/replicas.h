/* A replica's state: making a share one, making it a share again, and the snapshots that both ends hold. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_replica_show, admin_replica_adopt, admin_replica_release, admin_snapshot_prune;

/* Within a transaction: the share that the request names, which must be a replica. */
int admin_replica(struct admin_request *admin, struct share *share, struct replica_record *replica);
