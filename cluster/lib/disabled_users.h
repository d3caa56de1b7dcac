/* How lernas-manager tells Ganesha and smbd which users are disabled: by an empty file, named for the uid. */
#pragma once

#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

#define DISABLED_USERS_DIRECTORY "/run/lernas/disabled"

static inline bool user_is_disabled(uid_t uid)
{
    char path[sizeof DISABLED_USERS_DIRECTORY "/4294967295"];

    snprintf(path, sizeof path, DISABLED_USERS_DIRECTORY "/%u", uid);
    return access(path, F_OK) == 0;
}
