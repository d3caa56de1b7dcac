/* Paxos, with the group's order in place of a leader. Each view with a majority is one ballot:
 *
 *   reporting    every member tells its mark; the ballot is chosen above all their promises
 *   promising    a majority syncs that promise, so that no other view can use the ballot
 *   adopting     the member with the newest entry sends it
 *   syncing      a majority syncs the entry under this ballot; then it is in force
 *   current      the first proposal on top of that entry becomes the next, and goes to `syncing`
 *
 * Every step is taken on an ordered message, so all members of the view take it alike.
 */
#include "membership/ledger.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/macros.h"
#include "base/memory.h"
#include "membership/head_set.h"
#include "membership/ledger_witness.h"
#include "membership/message.h"

enum phase { OUTVOTED, REPORTING, PROMISING, ADOPTING, SYNCING, CURRENT, STUCK };

struct proposal {
    ledger_done *done; /* NULL: there is none */
    void *context;
    ledger_entry entry;
    bool sent;     /* in this ballot */
    bool in_doubt; /* it was sent in an earlier ballot, and its fate there is unknown */
};

struct ledger {
    struct group *group;
    struct ledger_setup setup;
    struct ledger_witness *witness;
    ledger_record record;
    entry_number applied;
    bool caught_up;
    bool was_damaged;
    struct proposal proposal;

    struct group_view view;
    uint32_t attempt;
    enum phase phase;
    const char *trouble;  /* why this head could not do its part */
    const char *obstacle; /* as last announced */
    head_set agreed;      /* in this phase */
    head_set failed;
    head_set damaged_heads; /* among those that have reported */
    uint64_t ballot;
    ledger_mark newest;
    struct head_id newest_at;
    bool all_have_newest;
};

int ledger_number_compare(struct ledger_number a, struct ledger_number b)
{
    return view_tag_compare((view_tag){a.ring, a.sequence}, (view_tag){b.ring, b.sequence});
}

static struct ledger_number public_number(entry_number number)
{
    return (struct ledger_number){number.ring, number.sequence};
}

static bool same_number(entry_number a, entry_number b)
{
    return a.ring == b.ring && a.sequence == b.sequence;
}

static bool mark_newer(const ledger_mark *a, const ledger_mark *b)
{
    if (a->accepted != b->accepted)
        return a->accepted > b->accepted;
    return ledger_number_compare(public_number(a->number), public_number(b->number)) > 0;
}

static const char *data_of(const ledger_entry *entry)
{
    return ITEMS(entry, data) ? ITEMS(entry, data) : "";
}

static ledger_mark own_mark(const struct ledger *ledger)
{
    return (ledger_mark){ledger->record.promised, ledger->record.accepted, ledger->record.entry.number};
}

static bool needs_witness(const struct ledger *ledger)
{
    return ledger->view.voters == 2 && ledger->view.count == 1;
}

/* A head that needs the witness speaks for both of them. */
static unsigned majority(const struct ledger *ledger)
{
    return needs_witness(ledger) ? 1 : MAX(ledger->view.voters, ledger->view.count) / 2 + 1;
}

static void send_step(struct ledger *ledger, ledger_step step, bool synced, const ledger_entry *entry)
{
    ledger_message message = {
        .view = view_tag_of(&ledger->view),
        .attempt = ledger->attempt,
        .step = step,
        .synced = synced,
        .mark = own_mark(ledger),
    };

    if (entry)
        message.entry = *entry;
    message_send(ledger->group, WIRE_CODEC(ledger_message), &message);
}

static void enter(struct ledger *ledger, enum phase phase)
{
    ledger->phase = phase;
    ledger->agreed = 0;
    ledger->failed = 0;
}

/* ---- Syncing ---- */

static const char *consult_witness(struct ledger *ledger)
{
    ledger_mark own = own_mark(ledger);
    ledger_mark other;

    if (!ledger->witness || ledger->witness->exchange(ledger->witness, &own, &other))
        return "the other head is away, and the tie-breaker's disk cannot be used";
    if (mark_newer(&other, &own) && !same_number(other.number, own.number))
        return "the other head changed the configuration while this one was away; start the other head";
    if (other.promised >= ledger->ballot) {
        ledger->record.promised = other.promised;
        send_step(ledger, STEP_RETRY, false, NULL);
        return "the other head has used a later ballot";
    }
    return NULL;
}

static bool sync_record(struct ledger *ledger)
{
    size_t size;
    void *bytes = message_encode(WIRE_CODEC(ledger_record), &ledger->record, &size);
    int error = ledger->setup.store->save(ledger->setup.store, bytes, size);

    free(bytes);
    if (error) {
        log_error("ledger: this head cannot save its copy: %s", strerror(-error));
        ledger->trouble = "this head cannot save its copy of the configuration";
    } else {
        ledger->trouble = needs_witness(ledger) ? consult_witness(ledger) : NULL;
    }
    return !ledger->trouble;
}

/* Takes `entry`'s data, unless this head has that entry already. */
static void accept_entry(struct ledger *ledger, ledger_entry *entry)
{
    if (!same_number(entry->number, ledger->record.entry.number)) {
        free(ledger->record.entry.data.data_val);
        ledger->record.entry = *entry;
        *entry = (ledger_entry){0};
    }
    ledger->record.accepted = ledger->ballot;
    enter(ledger, SYNCING);
    send_step(ledger, STEP_ACCEPT, sync_record(ledger), NULL);
}

/* ---- This head's proposal ---- */

static void finish_proposal(struct ledger *ledger, int status)
{
    struct proposal proposal = ledger->proposal;

    if (!proposal.done)
        return;
    ledger->proposal = (struct proposal){0};
    free(proposal.entry.data.data_val);
    proposal.done(proposal.context, status);
}

static bool same_proposal(const ledger_entry *a, const ledger_entry *b)
{
    return a->author == b->author && COUNT(a, data) == COUNT(b, data) &&
           memcmp(data_of(a), data_of(b), COUNT(a, data)) == 0;
}

/* Sends the proposal, or ends it, by what is in force now. */
static void advance_proposal(struct ledger *ledger)
{
    struct proposal *proposal = &ledger->proposal;
    const ledger_entry *entry = &ledger->record.entry;

    if (!proposal->done || ledger->phase != CURRENT)
        return;
    if (same_number(entry->number, proposal->entry.parent)) {
        if (!proposal->sent)
            send_step(ledger, STEP_PROPOSE, false, &proposal->entry);
        proposal->sent = true;
    } else if (same_number(entry->parent, proposal->entry.parent)) {
        finish_proposal(ledger, same_proposal(entry, &proposal->entry) ? 0 : -ESTALE);
    } else {
        finish_proposal(ledger, proposal->in_doubt ? -ECONNABORTED : -ESTALE);
    }
}

/* ---- The steps of a ballot ---- */

static void give_up(struct ledger *ledger, enum phase phase)
{
    enter(ledger, phase);
    finish_proposal(ledger, -ECONNABORTED);
}

static void begin_ballot(struct ledger *ledger)
{
    ledger->proposal.in_doubt |= ledger->proposal.sent;
    ledger->proposal.sent = false;
    ledger->ballot = ledger->view.ring;
    if (!ledger->view.quorate || ledger->view.count < majority(ledger)) {
        give_up(ledger, OUTVOTED);
        return;
    }
    enter(ledger, REPORTING);
    ledger->damaged_heads = 0;
    /* In a report, `synced` says that the sender has lost its copy. */
    send_step(ledger, STEP_REPORT, ledger->was_damaged && !ledger->caught_up, NULL);
}

static void come_into_force(struct ledger *ledger)
{
    const ledger_entry *entry = &ledger->record.entry;

    assert(head_set_count(ledger->agreed) >= majority(ledger)); /* LEDGER1 */
    enter(ledger, CURRENT);
    ledger->caught_up = true;
    if (!same_number(entry->number, ledger->applied)) {
        ledger->applied = entry->number;
        ledger->setup.apply(ledger->setup.context, public_number(entry->number), data_of(entry),
                            COUNT(entry, data));
    }
    advance_proposal(ledger);
}

/* Whether enough members have an undamaged copy (LEDGER5). With all heads present there is nobody else to
 * ask, so that is always enough. */
static bool enough_remember(const struct ledger *ledger)
{
    unsigned voters = MAX(ledger->view.voters, ledger->view.count);

    return !ledger->damaged_heads || ledger->view.count == voters ||
           ledger->view.count - head_set_count(ledger->damaged_heads) > voters - majority(ledger);
}

static void take_report(struct ledger *ledger, struct head_id sender, const ledger_mark *mark)
{
    bool first = !ledger->agreed;

    ledger->all_have_newest =
        first || (ledger->all_have_newest && same_number(mark->number, ledger->newest.number));
    if (first || mark_newer(mark, &ledger->newest)) {
        ledger->newest = *mark;
        ledger->newest_at = sender;
    }
    ledger->ballot = MAX(ledger->ballot, mark->promised + 1);
    ledger->agreed |= head_bit(sender);
    if (ledger->agreed != head_set_of_view(&ledger->view))
        return;
    if (!enough_remember(ledger)) {
        ledger->trouble = "a head's copy of the configuration is damaged, and too few others are present to "
                          "replace it; start the other heads";
        give_up(ledger, STUCK);
        return;
    }
    ledger->record.promised = ledger->ballot;
    enter(ledger, PROMISING);
    send_step(ledger, STEP_PROMISE, sync_record(ledger), NULL);
}

/* Whether this answer completes a majority. Gives up once there cannot be one. */
static bool count_answer(struct ledger *ledger, struct head_id sender, bool synced)
{
    if (synced)
        ledger->agreed |= head_bit(sender);
    else
        ledger->failed |= head_bit(sender);
    if (ledger->view.count - head_set_count(ledger->failed) < majority(ledger))
        give_up(ledger, STUCK);
    return head_set_count(ledger->agreed) >= majority(ledger);
}

/* An empty ledger is never adopted, so that new heads, however many, cannot outvote one that has an entry. */
static void begin_adoption(struct ledger *ledger)
{
    ledger_entry entry = ledger->record.entry;

    if (!ledger->newest.accepted) {
        come_into_force(ledger);
        return;
    }
    enter(ledger, ADOPTING);
    if (ledger->all_have_newest)
        entry.data.data_len = 0;
    if (head_id_equal(ledger->newest_at, ledger->setup.self))
        send_step(ledger, STEP_ADOPT, false, &entry);
}

static void take_proposal(struct ledger *ledger, ledger_entry *entry)
{
    if (!same_number(entry->parent, ledger->record.entry.number))
        return;
    entry->number = (entry_number){ledger->ballot, entry->parent.sequence + 1};
    accept_entry(ledger, entry);
}

static void take_step(struct ledger *ledger, struct head_id sender, ledger_message *message)
{
    enum phase phase = ledger->phase;

    if (message->step == STEP_REPORT && phase == REPORTING) {
        /* In a report, `synced` says that the sender has lost its copy. */
        if (message->synced)
            ledger->damaged_heads |= head_bit(sender);
        take_report(ledger, sender, &message->mark);
    } else if (message->step == STEP_PROMISE && phase == PROMISING) {
        if (count_answer(ledger, sender, message->synced))
            begin_adoption(ledger);
    } else if (message->step == STEP_ADOPT && phase == ADOPTING) {
        accept_entry(ledger, &message->entry);
    } else if (message->step == STEP_ACCEPT && phase == SYNCING) {
        if (same_number(message->mark.number, ledger->record.entry.number) &&
            count_answer(ledger, sender, message->synced))
            come_into_force(ledger);
    } else if (message->step == STEP_PROPOSE && phase == CURRENT) {
        take_proposal(ledger, &message->entry);
    } else if (message->step == STEP_RETRY) {
        ledger->attempt++;
        begin_ballot(ledger);
    }
}

/* ---- Events ---- */

static const char *find_obstacle(const struct ledger *ledger)
{
    if (ledger->phase == OUTVOTED)
        return "fewer than a majority of the heads are present";
    if (ledger->phase == STUCK)
        return ledger->trouble ? ledger->trouble : "too few heads can save their copies of the configuration";
    if (ledger->phase == CURRENT || (ledger->phase == SYNCING && !ledger->obstacle))
        return NULL;
    return "the heads are comparing their copies of the configuration";
}

static void announce(struct ledger *ledger)
{
    const char *before = ledger->obstacle;

    ledger->obstacle = find_obstacle(ledger);
    if (ledger->obstacle != before && ledger->setup.changed)
        ledger->setup.changed(ledger->setup.context);
}

static void on_view(void *context, const struct group_view *view)
{
    struct ledger *ledger = context;

    ledger->view = *view;
    ledger->attempt = 0;
    begin_ballot(ledger);
    announce(ledger);
}

static void on_message(void *context, struct head_id sender, const void *data, size_t size)
{
    struct ledger *ledger = context;
    ledger_message message = {0};

    if (!message_decode(WIRE_CODEC(ledger_message), data, size, &message)) {
        log_warning("ledger: ignoring a message from head %u that cannot be read", sender.number);
        return;
    }
    if (view_tag_compare(message.view, view_tag_of(&ledger->view)) == 0 && message.attempt == ledger->attempt)
        take_step(ledger, sender, &message);
    WIRE_FREE(ledger_message, &message);
    announce(ledger);
}

/* ---- The interface ---- */

static int load_record(struct ledger_store *store, ledger_record *record)
{
    void *bytes = NULL;
    size_t size = 0;
    int error = store->load(store, &bytes, &size);

    if (error)
        return error == -ENOENT ? 0 : error;
    error = message_decode(WIRE_CODEC(ledger_record), bytes, size, record) ? 0 : -EBADMSG;
    free(bytes);
    return error;
}

int ledger_open(struct group *group, const struct ledger_setup *setup, struct ledger **ledger)
{
    static const struct group_events events = {.view = on_view, .message = on_message};
    ledger_record record = {0};
    int error = load_record(setup->store, &record);

    bool damaged = error == -EBADMSG || error == -EIO;

    if (error && !damaged)
        return error;
    if (damaged)
        log_warning("ledger: this head's copy is damaged, and will be taken from the others");
    *ledger = memory_new(sizeof(**ledger));
    **ledger = (struct ledger){.group = group,
                               .setup = *setup,
                               .record = damaged ? (ledger_record){0} : record,
                               .was_damaged = damaged,
                               .phase = OUTVOTED};
    (*ledger)->obstacle = find_obstacle(*ledger);
    group->join(group, &events, *ledger);
    return 0;
}

void ledger_close(struct ledger *ledger)
{
    if (!ledger)
        return;
    free(ledger->proposal.entry.data.data_val);
    free(ledger->record.entry.data.data_val);
    free(ledger);
}

int ledger_seed(struct ledger_store *store, const void *data, size_t size)
{
    ledger_record record = {
        .promised = 1, .accepted = 1, .entry = {.number = {1, 1}, .data = {(u_int)size, (char *)data}}};
    void *bytes = message_encode(WIRE_CODEC(ledger_record), &record, &size);
    int error = store->save(store, bytes, size);

    free(bytes);
    return error;
}

bool ledger_repaired(const struct ledger *ledger)
{
    return ledger->was_damaged && ledger->caught_up;
}

bool ledger_current(const struct ledger *ledger)
{
    return !find_obstacle(ledger);
}

const char *ledger_obstacle(const struct ledger *ledger)
{
    return find_obstacle(ledger);
}

struct ledger_number ledger_applied(const struct ledger *ledger)
{
    return public_number(ledger->applied);
}

int ledger_propose(struct ledger *ledger, const void *data, size_t size, ledger_done *done, void *context)
{
    if (size > LEDGER_ENTRY_MAX)
        return -EFBIG;
    if (!ledger->caught_up || ledger->phase == OUTVOTED || ledger->phase == STUCK)
        return -ENOLINK;
    if (ledger->proposal.done)
        return -EBUSY;
    ledger->proposal = (struct proposal){
        .done = done,
        .context = context,
        .entry.parent = ledger->applied,
        .entry.author = ledger->setup.self.number,
        .entry.data = {(u_int)size, memory_copy(data, size)},
    };
    advance_proposal(ledger);
    return 0;
}

void ledger_retry(struct ledger *ledger)
{
    if (ledger->phase == STUCK)
        send_step(ledger, STEP_RETRY, false, NULL);
}

void ledger_set_witness(struct ledger *ledger, struct ledger_witness *witness)
{
    ledger->witness = witness;
    ledger_retry(ledger);
}
