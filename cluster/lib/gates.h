/* A caller as the permission check is to see it (GATE1). */
#pragma once

#include "acl/identity.h"
#include "convert.h"

/* It points into itself, so it is not copied. */
struct admitted {
    wire_identity who;
    u_int groups[WIRE_IDENTITY_MAX];
};

int admit(struct lernas *session, const struct lernas_identity *who, wire_handle file,
          struct admitted *admitted);
