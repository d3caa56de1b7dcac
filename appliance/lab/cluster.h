/* The cluster in a lab: formed with the commands that an administrator would type, and watched through
 * status. */
#pragma once

#include "appliance/lab/lab.h"

#define LAB_SHARE "data"
#define LAB_USER "demo"
#define LAB_ADMINISTRATOR "admin"

/* Makes a cluster of blank heads, with its volume, addresses, share and users. */
bool cluster_form(struct lab *lab);

/* Waits until every head's manager answers, as it does in no cluster too. */
bool cluster_await_managers(struct lab *lab);

/* Waits until every head agrees that `head` serves its home address over NFS and SMB; with NULL, that all do.
 * It returns sooner if too few heads are in action for a quorum. */
bool cluster_await(struct lab *lab, const struct lab_head *head);
