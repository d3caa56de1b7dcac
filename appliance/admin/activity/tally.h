/* Sums entries of the activity counters by client, user, share or file. Each head tallies its own, and the
 * head that was asked tallies their results. */
#pragma once

#include "appliance/config/rows.h"
#include "base/table.h"
#include "shm/activity.h"

enum tally_subject { TALLY_CLIENT, TALLY_USER, TALLY_SHARE, TALLY_FILE };

struct tally_row {
    struct table_entry entry;
    struct activity_counts counts;
    /* Of its heaviest part: who, where, and through which head. */
    struct activity_key key;
    uint32_t head;
    uint64_t heaviest;
};

/* Set `subject`; the rest begins as zeros. */
struct tally {
    enum tally_subject subject;
    struct table rows;
};

void tally_add(struct tally *tally, const struct activity_entry *entry, uint32_t head);

/* Ends the tally. Returns up to `most` rows, the busiest first, and their number in `count`. Free them. */
struct tally_row *tally_finish(struct tally *tally, size_t most, size_t *count);

void tally_add_counts(struct activity_counts *sum, const struct activity_counts *counts);

/* An entry as heads send it to each other: a list. */
json_t *tally_encode(const struct activity_entry *entry);
bool tally_decode(const json_t *encoded, struct activity_entry *entry);
