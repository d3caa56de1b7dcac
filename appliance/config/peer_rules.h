/* The rules for peers and replicas. */
#pragma once

#include "appliance/config/checks.h"

enum { PEER_ADDRESSES_MAX = 16, REPLICA_SECONDS_MIN = 10 };

#define REPLICA_SNAPSHOT_PREFIX "replica-"

bool check_peer(const struct check *check);
bool check_replica(const struct check *check);
