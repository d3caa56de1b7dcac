/* The handlers that sites.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* peers.c */
bool handle_peer_list(struct call *call);
bool handle_peer_token(struct call *call);
bool preview_peer_token(struct call *call);
bool handle_peer_add(struct call *call);
bool preview_peer_add(struct call *call);
bool handle_peer_shares(struct call *call);
bool handle_peer_set(struct call *call);
bool preview_peer_set(struct call *call);
bool handle_peer_remove(struct call *call);
bool preview_peer_remove(struct call *call);

/* replicas.c */
bool handle_replica_list(struct call *call);
bool handle_replica_create(struct call *call);
bool preview_replica_create(struct call *call);
bool handle_replica_set(struct call *call);
bool preview_replica_set(struct call *call);
bool handle_replica_run(struct call *call);
bool preview_replica_run(struct call *call);
bool handle_replica_verify(struct call *call);
bool handle_replica_clone(struct call *call);
bool preview_replica_clone(struct call *call);

/* switchover.c */
bool handle_replica_promote(struct call *call);
bool preview_replica_promote(struct call *call);
bool handle_replica_reverse(struct call *call);
bool preview_replica_reverse(struct call *call);
