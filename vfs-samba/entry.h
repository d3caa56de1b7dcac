/* A name in a directory, which may or may not exist. */
#pragma once

#include "lernas.h"

struct entry {
    const struct lernas_identity *who; /* whom the core should check there */
    struct lernas_handle directory;
    char name[LERNAS_NAME_MAX + 1];           /* as the directory holds it */
    char long_name[LERNAS_LONG_NAME_MAX + 1]; /* the same, unless that is a short form */
};
