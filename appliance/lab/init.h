/* A lab head's first process. It does for the head what a boot and systemd do on a real one: it makes the
 * filesystem look like a machine of its own, brings up eth0, and keeps lernas-manager running. */
#pragma once

#include "appliance/lab/lab.h"

/* Runs in new namespaces, once the cable is there. If the head cannot be set up, it writes why to `report`;
 * either way it closes that. SIGTERM shuts the head down in good order. */
_Noreturn void init_run(struct lab *lab, const struct lab_head *head, int report);
