/* A transfer between two clusters, and its verification. mds/services/replicas.h tells what becomes of it.
 *
 * Both ends hold snapshots whose names begin with a prefix of their pairing's own, and one name means one
 * content. The target pulls:
 *
 *   target   the snapshots that it has, and the goal that it had begun on
 *   source   the newest that both have as the base, and a goal; or that nothing has changed
 *   target   its place
 *   source   batches, each followed by its data
 *
 * PULL1. The target trusts nothing that it is told, and deletes only snapshots with the prefix.
 * PULL2. Neither end deletes the base before the target has published the goal.
 * PULL3. Of two replicas of each other, only one that holds writes of its own sends, and only to one that
 *        does not.
 *
 * Every call blocks, and returns 0 or a negative errno value with a reason in its end.
 */
#pragma once

#include <jansson.h>

#include "base/bytes.h"
#include "rpc/batches.h"

enum { TRANSFER_DATA_MAX = 1 << 20, TRANSFER_MESSAGE_MAX = TRANSFER_DATA_MAX + 1, TRANSFER_REASON_MAX = 512 };

/* What an end needs of its filesystem and its transport. All return a negative errno value on failure. */
struct transfer_end {
    const char *share;
    const char *prefix;
    uint64_t filesystem; /* set by the transfer */
    bool may_rest;       /* set by the transfer: it is a first copy, so no schedule depends on it yet */
    char reason[TRANSFER_REASON_MAX];

    /* An admin request. It may leave a reason. */
    int (*manage)(struct transfer_end *end, const char *request, char **answer);
    int (*make_batch)(struct transfer_end *end, uint64_t goal, wire_sending sending, struct bytes *batch);
    int (*take_batch)(struct transfer_end *end, uint64_t staging, uint32_t phases, const void *batch,
                      size_t size);
    /* All of it, or they fail. */
    int (*read)(struct transfer_end *end, const wire_handle *file, uint64_t offset, void *data, size_t size);
    int (*write)(struct transfer_end *end, const wire_handle *file, uint64_t offset, const void *data,
                 size_t size);

    int (*send)(struct transfer_end *end, const void *message, size_t size);
    int (*receive)(struct transfer_end *end, struct bytes *message); /* in the place of what it held */
    /* Tells of bytes of files that are done. It fails if the work is to stop. */
    int (*advance)(struct transfer_end *end, uint64_t bytes);
};

/* `now` is in seconds from 1970. The replica then holds all that its source held at `*as_of`, which is
 * earlier if an earlier transfer was resumed. */
int transfer_pull(struct transfer_end *end, uint64_t now, uint64_t *as_of);
/* `unique` is a random number. `follows_asker`: the share is a replica of the one that pulls. */
int transfer_serve(struct transfer_end *end, uint64_t unique, bool follows_asker);

struct verification {
    char snapshot[WIRE_NAME_MAX + 1];
    bool equal;
    uint64_t files[2]; /* here, and at the source */
    uint64_t bytes[2]; /* that are not zeros */
};

/* Each end reads all of its own copy of the newest snapshot that was published, and they compare digests. */
int transfer_verify(struct transfer_end *end, struct verification *verification);
int transfer_serve_verification(struct transfer_end *end);
