/* The server's record of each head's log, and putting its entries into the trees. head/io/log.h says what a
 * log is for, and has its invariants. */
#pragma once

#include "mds/core/commit.h"

struct log_place {
    struct log_record record;
    uint16_t blocks[WIRE_LOG_BLOCKS];
    unsigned block_count;
};

/* ---- Within a transaction ---- */

/* -ENOENT if the head has no open log. */
int log_record_read(struct mds *mds, struct head_id head, struct log_record *record);
int log_record_save(struct mds *mds, struct head_id head, const struct log_record *record);
int log_place_read(struct mds *mds, struct head_id head, struct log_place *place);
int log_place_save(struct mds *mds, struct head_id head, const struct log_place *place);
int log_forget(struct mds *mds, struct head_id head);

/* ---- Outside any ---- */

/* Applies those of the entries that the trees lack, in their order (LOG3). One that can never be applied is
 * passed over, and its errno put in `failures`, which has a byte for each. After an error, the rest are still
 * to be applied. */
int log_apply(struct request *request, const wire_log_entries *entries, enum commit_source source,
              uint8_t *failures);

/* So that an administrator's figures and jobs cover every write that is stable. It does not wait long for a
 * head that is slow or gone, so nothing that is to be safe may rest on it. */
void logs_catch_up(struct mds *mds);
