/* Keeps the manager's copy of the configuration on each volume whose metadata server is here
 * (cluster_area.h). Its bytes mean nothing to lernasd. */
#pragma once

#include "daemon/daemon.h"

void config_copy_configure(struct daemon *daemon);
/* The newest generation that this daemon has put on the volume, or 0. */
uint64_t config_copy_carried(uint64_t volume);
