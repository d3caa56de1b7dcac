/* What heads say to each other through a process group, and what the ledger keeps.
 *
 * Heads of different releases must be able to agree on who is in, so these messages only ever grow at their
 * ends, or by new kinds: a reader ignores bytes and kinds that it does not know.
 */

/* Every message names the view that it was sent in, and is void in any other. */
struct view_tag {
    uint64_t ring;
    uint64_t change;
};

/* ---- Members and roles ---- */

typedef string role_name<95>;

struct reported_version {
    string subsystem<15>;
    uint32_t lowest;
    uint32_t highest;
};

struct reported_member {
    uint32_t head;
    uint64_t life;
};

struct reported_offer {
    role_name role;
    uint32_t rank;
};

struct reported_role {
    role_name role;
    bool held; /* by the reporter */
    uint32_t successor;
};

/* A member's first word in each view: all that it wants, and all that it remembers. */
struct member_report {
    uint64_t life;
    bool rejoins;
    bool expelled;
    bool withdrawn;
    reported_version versions<8>;
    view_tag settled;           /* the last view that it saw settle; zero if none */
    reported_member members<32>; /* the members then, oldest first */
    uint32_t shut_down;         /* a bit for each head that withdrew in good order */
    reported_offer offers<>;
    reported_role roles<>;
};

enum member_act {
    ACT_REPORT = 1,
    ACT_OFFER = 2,
    ACT_RETRACT = 3,
    ACT_MOVE = 4,
    ACT_RELEASE = 5,
    ACT_WITHDRAW = 6
};

struct member_message {
    view_tag view;
    member_act act;
    role_name role;
    uint32_t argument; /* a rank to offer at, or a head to move to */
    member_report *report;
};

/* ---- The ledger ---- */

struct entry_number {
    uint64_t ring;
    uint64_t sequence;
};

struct ledger_entry {
    entry_number number;
    entry_number parent;
    uint32_t author;
    opaque data<>;
};

/* How far a head has come. A ballot is a ring's number, raised where needed to be used only once. */
struct ledger_mark {
    uint64_t promised; /* the head takes part in no earlier ballot */
    uint64_t accepted; /* the ballot in which it took its entry */
    entry_number number;
};

struct ledger_record {
    uint64_t promised;
    uint64_t accepted;
    ledger_entry entry;
};

enum ledger_step {
    STEP_REPORT = 1,  /* mark */
    STEP_PROMISE = 2, /* synced */
    STEP_ADOPT = 3,   /* entry, without its data if every member has that */
    STEP_PROPOSE = 4, /* entry, without a number yet */
    STEP_ACCEPT = 5,  /* synced, mark */
    STEP_RETRY = 6
};

struct ledger_message {
    view_tag view;
    uint32_t attempt;
    ledger_step step;
    bool synced;
    ledger_mark mark;
    ledger_entry entry;
};

/* ---- Frames: what the corosync group sends through CPG ---- */

/* What a process knows from its own votequorum. One from each member makes a view. */
struct group_stance {
    uint64_t ring;
    uint64_t last_change;
    bool quorate;
    uint32_t voters;
};

struct group_fragment {
    bool last;
    opaque data<>;
};

enum frame_kind { FRAME_STANCE = 1, FRAME_FRAGMENT = 2 };

union group_frame switch (frame_kind kind) {
case FRAME_STANCE:
    group_stance stance;
case FRAME_FRAGMENT:
    group_fragment fragment;
default:
    void;
};

/* ---- The tie-breaker's disk ---- */

enum bid_state { BID_IDLE = 0, BID_CLAIMING = 1, BID_HOLDING = 2 };

/* A head's bid for the deciding vote. */
struct vote_bid {
    bid_state state;
    uint64_t term; /* raised by each new holder */
    uint64_t beat; /* changes with every write */
};
