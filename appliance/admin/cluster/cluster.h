/* The steps by which a head enters or leaves a cluster, which founding, joining and recovery share. */
#pragma once

#include "appliance/admin/call/call.h"

/* Refuses unless the arguments "head" and "address" are valid, and this machine has that address. */
bool cluster_check_newcomer(struct call *call);
/* The same, and refuses if this head is in a cluster already. */
bool cluster_check_blank(struct call *call);

/* Stops this head's services, and waits until it has forgotten its cluster. */
bool cluster_leave(struct call *call);
/* Makes this head the first of a cluster with `config`. */
bool cluster_found(struct call *call, struct config *config);
/* Waits until this head is in the quorum, and answers the call. */
bool cluster_await_entry(struct call *call);
