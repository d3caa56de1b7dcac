/* The rules for users and groups, and for the web admin's accounts and tokens. */
#pragma once

#include "appliance/config/checks.h"

bool check_group(const struct check *check);
bool check_user(const struct check *check);
bool check_password_policy(const struct check *check); /* of the cluster's row */
bool check_account(const struct check *check);
bool check_token(const struct check *check);
