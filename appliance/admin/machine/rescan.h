/* A LUN is of use only once every head sees it as it is, so a rescan on one head is a rescan on all. */
#pragma once

/* In each iteration: runs the rescan that another head has asked for. */
void rescan_reconcile(void);
