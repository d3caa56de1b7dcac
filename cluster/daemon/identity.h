/* Who this daemon is: the cluster's key, and its incarnation number. */
#pragma once

#include "rpc/channel.h"
#include "volume/volume.h"

int identity_read_key(const char *path, uint8_t key[CLUSTER_KEY_BYTES], char reason[REASON_MAX]);

/* The cluster's id. It reveals nothing of the key, and is never 0. */
uint64_t identity_of_cluster(const uint8_t key[CLUSTER_KEY_BYTES]);

/* Records, and gives, an incarnation number above all earlier ones. */
int identity_next_life(const char *directory, uint64_t *life, char reason[REASON_MAX]);
