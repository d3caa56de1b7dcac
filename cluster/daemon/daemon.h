/* lernasd: a head on the real platform. docs/programming/daemon.md is its manual. */
#pragma once

#include "base/host.h"
#include "daemon/settings.h"
#include "head/head.h"

struct daemon {
    const char *config_path;
    struct settings settings;
    struct incarnation self;
    uint64_t cluster; /* its id */
    struct head *head;
    bool replaced; /* another cluster has recovered one of its volumes */
    int cache_descriptor;
    bool done;
};
