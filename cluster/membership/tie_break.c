#include "membership/tie_break.h"

/* What the other heads' bids come to. */
struct rivals {
    bool holding;
    bool claiming;
    bool lower_claiming;
    uint64_t holder_term;
    uint64_t highest_term;
};

void tie_break_init(struct tie_break *tie, struct head_id self, uint64_t first_beat)
{
    *tie = (struct tie_break){.self = self, .own.beat = first_beat};
}

void tie_break_restart(struct tie_break *tie, bool alone, bool handicapped, uint64_t now_ns)
{
    if (alone && !tie->alone)
        tie->claim_from_ns = now_ns + (handicapped ? TIE_BREAK_HANDICAP_NS : 0);
    if (!alone)
        tie->own.state = BID_IDLE;
    tie->alone = alone;
}

/* A beat is dated by the end of the read that first showed it, and aged to the start of this cycle: so a slow
 * disk only ever makes a bid look younger. */
static struct rivals survey(struct tie_break *tie, const vote_bid *bids, uint64_t written_ns, uint64_t now_ns)
{
    struct rivals rivals = {0};

    for (uint32_t head = 1; head <= HEAD_MAX; head++) {
        const vote_bid *bid = &bids[head];

        if (head == tie->self.number)
            continue;
        if (bid->beat != tie->seen[head].beat) {
            tie->seen[head].beat = bid->beat;
            tie->seen[head].since_ns = now_ns;
        }
        rivals.highest_term = MAX(rivals.highest_term, bid->term);
        if (written_ns >= tie->seen[head].since_ns + TIE_BREAK_TAKEOVER_NS)
            continue;
        if (bid->state == BID_HOLDING) {
            rivals.holding = true;
            rivals.holder_term = MAX(rivals.holder_term, bid->term);
        } else if (bid->state == BID_CLAIMING) {
            rivals.claiming = true;
            rivals.lower_claiming |= head < tie->self.number;
        }
    }
    return rivals;
}

static bid_state next_state(const struct tie_break *tie, const struct rivals *rivals, uint64_t now_ns)
{
    bool unopposed = !rivals->holding && !rivals->claiming;

    if (tie->own.state == BID_IDLE)
        return tie->alone && unopposed && now_ns >= tie->claim_from_ns ? BID_CLAIMING : BID_IDLE;
    if (tie->own.state == BID_CLAIMING) {
        if (rivals->holding || rivals->lower_claiming)
            return BID_IDLE;
        return unopposed ? BID_HOLDING : BID_CLAIMING;
    }
    if (rivals->holding && rivals->holder_term >= tie->own.term)
        return BID_IDLE;
    /* After a lapse another may be half-way to taking over, so the vote must be won again. */
    return now_ns < tie->lease_from_ns + TIE_BREAK_LEASE_NS || unopposed ? BID_HOLDING : BID_CLAIMING;
}

enum tie_verdict tie_break_decide(struct tie_break *tie, const vote_bid *bids, uint64_t written_ns,
                                  uint64_t now_ns)
{
    struct rivals rivals = survey(tie, bids, written_ns, now_ns);
    bid_state state = next_state(tie, &rivals, now_ns);

    if (state == BID_HOLDING && tie->own.state != BID_HOLDING)
        tie->own.term = MAX(tie->own.term, rivals.highest_term) + 1;
    tie->own.state = state;
    tie->own.beat++;
    if (state == BID_HOLDING) {
        tie->lease_from_ns = written_ns;
        return now_ns < written_ns + TIE_BREAK_LEASE_NS ? TIE_WON : TIE_UNDECIDED;
    }
    return !tie->alone || rivals.holding ? TIE_LOST : TIE_UNDECIDED;
}
