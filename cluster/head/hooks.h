/* How the head's lower layers reach the higher ones. All upward calls are listed here. */
#pragma once

#include "head/disks/monitor.h"
#include "head/uplink/uplink.h"

extern const struct uplink_hooks uplink_hooks_of_head;
extern const struct disk_monitor_hooks disk_monitor_hooks_of_head;

/* Answers another head's question about the disks. Its context is the head. */
poll_examiner head_answer_poll;
