/* The rules for alerts. */
#pragma once

#include "appliance/config/checks.h"

bool check_alert(const struct check *check);
bool check_syslog(const struct check *check);
bool check_syslog_server(const struct check *check, const char *field, const char *server);
