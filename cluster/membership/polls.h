/* Polls: asking every head whether it can use a disk. One head cannot tell a failed disk from a failed path.
 */
#pragma once

#include "membership/head_set.h"

struct polls;

/* In place of a disk's id, which is odd. */
enum {
    POLL_ALL_DISKS = 0,     /* can every current disk be read and written? */
    POLL_RENEW_CONTROL = 2, /* rewrite the bad sectors of your own part of the control area */
};

/* Probes the disks anew, and may wait. Returns 0 if this head cannot use them. Otherwise it returns the size
 * of the disk with that id, or for a POLL_ question any other number. */
typedef uint64_t poll_examiner(void *context, uint64_t volume, uint64_t disk);

struct polls *polls_open(struct group *group, struct head_id self, poll_examiner *examine, void *context);

struct poll_result {
    head_set asked;
    head_set able;
    uint64_t size; /* the least that any of those sees */
};

/* Waits for every member's answer, this head's too, for a few seconds at most. */
struct poll_result polls_ask(struct polls *polls, uint64_t volume, uint64_t disk);
head_set polls_members(const struct polls *polls);
