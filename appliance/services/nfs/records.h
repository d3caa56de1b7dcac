/* The private tree, mounted through FUSE, in which each service address keeps its NFSv4 recovery records.
 * It is in the cluster's own filesystem, so the records are there wherever the address goes. */
#pragma once

#include "appliance/config/rows.h"

/* Keeps the tree mounted while it is `wanted`. */
void records_reconcile(bool wanted);

/* It is false for at least one iteration between mounts. */
bool records_mounted(void);
bool records_stopped(void);

void records_report(json_t *report);
