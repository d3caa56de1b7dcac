/* The rules for the cluster's own settings, its heads, addresses and filesystems. */
#pragma once

#include "appliance/config/checks.h"

bool check_cluster(const struct check *check);
bool check_head(const struct check *check);
bool check_service_address(const struct check *check);
bool check_filesystem(const struct check *check);
