/* wsdd, which shows the cluster in Windows' network view. It runs on the head that serves the first service
 * address, under one name and one id: so Windows sees one computer, wherever it runs. */
#pragma once

#include "appliance/config/rows.h"

void discovery_reconcile(void);

/* True once wsdd has gone. */
bool discovery_stop(void);

void discovery_report(json_t *report);
