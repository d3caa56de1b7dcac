#include "membership/rosters.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/sync.h"
#include "membership/ledger_witness.h"

/* An entry is one roster after another. */
struct rosters {
    struct ledger *ledger;
    struct ledger_witness witness;
    struct bytes entry;
    bool caught_up;
    void (*changed)(void *context);
    void *context;
    struct mutex proposing;
    int outcome; /* above 0: there is none yet */
    struct condition decided;
};

static const struct roster *roster_at(const struct rosters *rosters, size_t offset)
{
    const struct roster *roster = (const void *)(rosters->entry.data + offset);
    size_t left = rosters->entry.size - offset;

    return left >= sizeof roster->stamp && roster_valid(roster, left, roster->stamp.filesystem) ? roster
                                                                                                : NULL;
}

const struct roster *rosters_find(const struct rosters *rosters, uint64_t volume)
{
    const struct roster *roster;

    for (size_t offset = 0; (roster = roster_at(rosters, offset)) && roster->stamp.filesystem != volume;)
        offset += roster->stamp.size;
    return roster;
}

static void apply(void *context, struct ledger_number number, const void *data, size_t size)
{
    struct rosters *rosters = context;

    (void)number;
    rosters->entry.size = 0;
    bytes_append(&rosters->entry, data, size);
    rosters->caught_up = true;
    rosters->changed(rosters->context);
}

static void note_change(void *context)
{
    struct rosters *rosters = context;

    rosters->caught_up |= rosters->ledger && ledger_current(rosters->ledger);
    rosters->changed(rosters->context);
}

/* What the other head decided alone is on the labels of its disks, and is taken from there. */
static int agree(struct ledger_witness *witness, const ledger_mark *own, ledger_mark *other)
{
    (void)witness;
    (void)own;
    *other = (ledger_mark){0};
    return 0;
}

int rosters_open(struct group *group, struct head_id self, struct ledger_store *store,
                 void (*changed)(void *context), void *context, struct rosters **opened)
{
    struct rosters *rosters = memory_new(sizeof *rosters);

    *rosters = (struct rosters){.witness.exchange = agree, .changed = changed, .context = context};
    int error = ledger_open(group, &(struct ledger_setup){self, store, apply, note_change, rosters},
                            &rosters->ledger);
    if (error) {
        free(rosters);
        return error;
    }
    ledger_set_witness(rosters->ledger, &rosters->witness);
    *opened = rosters;
    return 0;
}

bool rosters_caught_up(const struct rosters *rosters)
{
    return rosters->caught_up;
}

bool rosters_mended(const struct rosters *rosters)
{
    return ledger_mended(rosters->ledger);
}

bool rosters_settled(const struct rosters *rosters)
{
    return ledger_current(rosters->ledger);
}

void rosters_retry(struct rosters *rosters)
{
    ledger_retry(rosters->ledger);
}

static void decide(void *context, int status)
{
    struct rosters *rosters = context;

    rosters->outcome = status;
    condition_wake(&rosters->decided);
}

static int propose_once(struct rosters *rosters, const struct roster *next)
{
    struct bytes entry = {0};
    const struct roster *roster;

    for (size_t offset = 0; (roster = roster_at(rosters, offset)); offset += roster->stamp.size) {
        if (roster->stamp.filesystem != next->stamp.filesystem)
            bytes_append(&entry, roster, roster->stamp.size);
    }
    bytes_append(&entry, next, next->stamp.size);
    rosters->outcome = 1;
    int error = ledger_propose(rosters->ledger, entry.data, entry.size, decide, rosters);
    bytes_free(&entry);
    while (!error && rosters->outcome > 0)
        condition_wait(&rosters->decided);
    return error ? error : rosters->outcome;
}

static uint64_t generation_in_force(const struct rosters *rosters, uint64_t volume)
{
    const struct roster *roster = rosters_find(rosters, volume);

    return roster ? roster_generation(roster) : 0;
}

/* Another volume's change is no reason to give up. */
int rosters_propose(struct rosters *rosters, uint64_t basis, const struct roster *next)
{
    int error = -ESTALE;

    mutex_lock(&rosters->proposing);
    while (error == -ESTALE && generation_in_force(rosters, next->stamp.filesystem) == basis)
        error = propose_once(rosters, next);
    mutex_unlock(&rosters->proposing);
    return error;
}
