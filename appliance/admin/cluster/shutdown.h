/* Stopping the whole cluster in good order. */
#pragma once

/* lernas-manager's exit status then, after which it is not started again. */
enum { EXIT_CLUSTER_SHUT_DOWN = 3 };

void shutdown_init(void);
void shutdown_reconcile(void);

/* The status with which the manager is to exit. */
int shutdown_exit_status(void);
