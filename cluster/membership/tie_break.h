/* Which of two heads that cannot hear each other gets the deciding vote, which prevents split brain. A pure
 * state machine: in each cycle its caller writes `own` to the disk, then reads the others' bids, then calls
 * `tie_break_decide`.
 *
 * TIE1. A head holds the vote only if it wrote its claim and then saw no live bid of another. So of two that
 *       claim together at least one sees the other, without any clock; the higher-numbered one then yields.
 * TIE2. Nobody holds the vote while both heads are connected. So the survivor of a loss takes it at once.
 * TIE3. A bid is live until its beat has stood still for TAKEOVER. Its owner stops casting the vote after
 *       LEASE, and corosync forgets a cast vote after QUORUM_DEVICE_TIMEOUT: together less than TAKEOVER. A
 *       new ring starts corosync's timeout afresh, but is not judged until the vote is cast again or
 *       forgotten. Only the view before that ring can outlast TAKEOVER, and it delivers nothing meanwhile.
 * TIE4. Should clocks fail, and two hold the vote, the earlier term yields at its next cycle.
 */
#pragma once

#include "base/ids.h"
#include "base/macros.h"
#include "rpc/membership.h"

#define TIE_BREAK_LEASE_NS (5 * SECOND)
#define TIE_BREAK_TAKEOVER_NS (12 * SECOND)

/* corosync.conf's quorum.device.timeout and sync_timeout. */
#define QUORUM_DEVICE_TIMEOUT_NS (5 * SECOND)

/* How long the less useful head lets the other go first: more than both need to notice one split. */
#define TIE_BREAK_HANDICAP_NS (1500 * MILLISECOND)

_Static_assert(TIE_BREAK_LEASE_NS + QUORUM_DEVICE_TIMEOUT_NS < TIE_BREAK_TAKEOVER_NS, "TIE3");

enum tie_verdict { TIE_UNDECIDED, TIE_WON, TIE_LOST };

struct tie_break {
    struct head_id self;
    vote_bid own;
    bool alone;
    uint64_t claim_from_ns;
    uint64_t lease_from_ns;
    struct {
        uint64_t beat;
        uint64_t since_ns;
    } seen[HEAD_MAX + 1];
};

/* `first_beat` must differ from the beat of this head's previous life. */
void tie_break_init(struct tie_break *tie, struct head_id self, uint64_t first_beat);

/* The membership changed. A handicapped head is one that the clients would rather lose. */
void tie_break_restart(struct tie_break *tie, bool alone, bool handicapped, uint64_t now_ns);

/* `bids` is indexed by head, and was read after `own` was written; the write began at `written_ns`. */
enum tie_verdict tie_break_decide(struct tie_break *tie, const vote_bid *bids, uint64_t written_ns,
                                  uint64_t now_ns);
