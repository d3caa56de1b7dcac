/* What both ends do alike: their messages, and their requests to their own filesystem. */
#pragma once

#include "replica/transfer.h"

/* A message's first byte. */
enum message_kind { MESSAGE_JSON = 'J', MESSAGE_BATCH = 'B', MESSAGE_DATA = 'D', MESSAGE_FAILURE = 'F' };

/* Gives the end a reason, unless it has one. Returns `error`. */
int transfer_fail(struct transfer_end *end, int error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* The same for something that the other end has sent. */
int transfer_fail_malformed(struct transfer_end *end);
/* Ends a part: on failure it makes sure of a reason, and tells that to the other end. Returns `error`. */
int transfer_conclude(struct transfer_end *end, int error);

/* Both take over their JSON. The request is about the end's share; `answer` may be NULL. */
int transfer_say(struct transfer_end *end, json_t *message);
int transfer_manage(struct transfer_end *end, json_t *request, json_t **answer);

/* -EREMOTE if the other end has failed instead. */
int transfer_expect(struct transfer_end *end, enum message_kind kind, struct bytes *message);
int transfer_hear(struct transfer_end *end, json_t **message);

/* The answer to "replica-show". */
int transfer_survey(struct transfer_end *end, json_t **survey);
/* The tree of a snapshot in that; or 0. */
uint64_t survey_tree(const json_t *survey, const char *name);
/* Deletes the snapshots with the prefix, but for these. Either may be NULL. */
int transfer_prune(struct transfer_end *end, const char *kept, const char *also_kept);

/* Leaves its kind and its bytes in `message`. The caller releases `batch`. */
int transfer_make_batch(struct transfer_end *end, uint64_t goal, wire_sending sending, struct bytes *message,
                        wire_batch *batch);

/* The data that goes with a batch, in the pieces in which it travels. Start with all zeros. */
struct piece {
    unsigned run;
    wire_handle file;
    uint64_t offset;
    size_t size;
};

bool piece_next(const struct transfer_end *end, const wire_batch *batch, uint64_t tree, struct piece *piece);

/* Empty if there is none. */
const char *text_of(const json_t *object, const char *field);
uint64_t number_of(const json_t *object, const char *field);
/* From a list of three numbers. */
wire_place place_of(const json_t *object);
