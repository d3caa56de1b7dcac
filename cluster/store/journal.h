/* The journal: numbered records, written in batches to this head's ring.
 *
 * JOURNAL1. One batch is in flight at a time. What arrives meanwhile goes in the next: group commit.
 * JOURNAL2. A record is durable once its batch is flushed on every copy, and the epoch has been confirmed
 *           since it arrived there (EPOCH3).
 * JOURNAL3. Each batch names the checksum of the one before, so no leftover of an earlier lap or epoch can
 *           follow it.
 * JOURNAL4. The ring from `tail` on is needed by the newest root, and is not overwritten.
 * JOURNAL5. A new epoch copies the batches that it adopts to its own ring, whole on every copy, before its
 *           root records the recovery point. Whatever the old server writes later lands where nobody reads.
 * JOURNAL6. A server that finds its epoch sealed halts, since it could acknowledge nothing more.
 */
#pragma once

#include "base/sync.h"
#include "store/epoch.h"

struct journal {
    struct epoch *epoch;
    uint64_t tail;
    struct journal_mark next; /* where the waiting records will go */
    struct bytes waiting;
    uint64_t appended;
    uint64_t durable;
    bool stopping;
    struct condition work;
    struct condition progress;
    struct wait_group writer;
    struct mutex writing;
};

/* Reads what follows `root`, and copies it (JOURNAL5). The operations of the records that the trees lack are
 * added to `operations`. -EBADMSG if records that were once durable cannot be read. */
int journal_recover(struct journal *journal, struct epoch *epoch, const struct root *root,
                    struct bytes *operations);
void journal_start(struct journal *journal);

/* Writes what is waiting first. */
void journal_stop(struct journal *journal);

size_t journal_record_max(const struct journal *journal);

/* A full batch, one more record, and those of the chunk table that come with it. */
size_t journal_batch_max(const struct journal *journal);

/* The bytes that a replay would read. */
uint64_t journal_length(const struct journal *journal);

/* Whether the largest record, and those of a checkpoint after it, fit in the ring. */
bool journal_has_room(const struct journal *journal);

/* Waits while the next batch is full. */
void journal_throttle(struct journal *journal);
void journal_append(struct journal *journal, const void *record, size_t size);
void journal_wait(struct journal *journal, uint64_t record);

/* Rewrites the bad sectors where no record lies. A replay reads them, to find its end. */
void journal_renew_unused(struct journal *journal);

/* Confirms the epoch (EPOCH3), and halts if it has been sealed (JOURNAL6). */
void journal_confirm(struct journal *journal);

/* I/O on the ring of `head`. A read is of one copy, as in volume_control_read; a write goes to every copy. */
void ring_read(struct volume *volume, struct head_id head, unsigned copy, uint64_t position, uint8_t *data,
               size_t size);
int ring_write(struct volume *volume, struct head_id head, uint64_t position, void *data, size_t size);
