/* The rules for who may use a share, and for who holds privileges. */
#pragma once

#include "appliance/config/checks.h"

bool check_share_people(const struct check *check);
bool check_cluster_people(const struct check *check);
