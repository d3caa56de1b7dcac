/* Casts the tie-breaker's vote, through votequorum's quorum-device calls.
 *
 * After each change of ring, corosync holds back its verdict on the quorum until the device has answered. So
 * the survivor of two heads passes straight from one quorum to the next, and never sees a minority between.
 */
#pragma once

#include "membership/quorum_disk.h"

struct quorum_device_setup {
    struct head_id self;
    struct quorum_disk *disk;
    /* Whether clients can reach this head. One that they cannot lets the other go first. */
    bool (*reachable)(void *context);
    /* Called after each cycle that reached the disk and corosync. */
    void (*cycled)(void *context, bool voting);
    void *context;
    int stop_descriptor;
};

/* Runs until `stop_descriptor` is readable, then gives the vote back and returns 0. Otherwise it returns when
 * corosync (-ECONNREFUSED) or the disk fails. */
int quorum_device_run(const struct quorum_device_setup *setup);
