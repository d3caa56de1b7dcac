/* The target's part of a transfer. */
#include <errno.h>

#include "base/text.h"
#include "replica/conversation.h"

struct pull {
    struct transfer_end *end;
    json_t *survey;
    json_t *offer;
    uint64_t staging;
    struct bytes batch;
    struct bytes data;
};

static int say_wish(const struct pull *pull)
{
    const json_t *snapshots = json_object_get(pull->survey, "snapshots");
    json_t *names = json_array();
    const char *base = "";

    for (size_t i = 0; i < json_array_size(snapshots); i++) {
        const json_t *snapshot = json_array_get(snapshots, i);

        json_array_append(names, json_object_get(snapshot, "name"));
        if (number_of(snapshot, "tree") == number_of(pull->survey, "base"))
            base = text_of(snapshot, "name");
    }
    return transfer_say(pull->end, json_pack("{s:o, s:s, s:s, s:s}", "have", names, "state",
                                             text_of(pull->survey, "state"), "base", base, "goal",
                                             text_of(pull->survey, "goal")));
}

static int write_data(struct pull *pull, const wire_batch *batch)
{
    struct transfer_end *end = pull->end;
    int error = 0;

    for (struct piece piece = {0}; !error && piece_next(end, batch, pull->staging, &piece);) {
        if ((error = transfer_expect(end, MESSAGE_DATA, &pull->data)))
            break;
        if (pull->data.size - 1 != piece.size)
            return transfer_fail_malformed(end);
        if ((error = end->write(end, &piece.file, piece.offset, pull->data.data + 1, piece.size)) == 0)
            error = end->advance(end, piece.size);
    }
    return error;
}

static int take_batch(struct pull *pull, const wire_batch *batch)
{
    struct transfer_end *end = pull->end;
    const uint8_t *bytes = pull->batch.data + 1;
    size_t size = pull->batch.size - 1;

    if (!piece_next(end, batch, pull->staging, &(struct piece){0}))
        return end->take_batch(end, pull->staging, RECEIVE_BEFORE_DATA | RECEIVE_AFTER_DATA, bytes, size);
    int error = end->take_batch(end, pull->staging, RECEIVE_BEFORE_DATA, bytes, size);

    if (error || (error = write_data(pull, batch)))
        return error;
    return end->take_batch(end, pull->staging, RECEIVE_AFTER_DATA, bytes, size);
}

static int take_batches(struct pull *pull, wire_place place)
{
    struct transfer_end *end = pull->end;
    int error = 0;

    while (!error && !place_is_end(place) &&
           (error = transfer_expect(end, MESSAGE_BATCH, &pull->batch)) == 0) {
        wire_batch batch = {0};

        if (!batch_decode(&batch, pull->batch.data + 1, pull->batch.size - 1) ||
            !place_equal(batch.from, place))
            error = transfer_fail_malformed(end);
        else if ((error = take_batch(pull, &batch)) == 0)
            error = end->advance(end, 0);
        place = batch.to;
        WIRE_FREE(wire_batch, &batch);
    }
    if (error == -EBADMSG)
        transfer_fail(end, error, "what has arrived is not what the source has stored");
    if (error == -ESTALE)
        transfer_fail(end, error, "the transfer was called off, or another has taken its place");
    return error;
}

static int take_goal(struct pull *pull, uint64_t now)
{
    struct transfer_end *end = pull->end;
    const char *base = text_of(pull->offer, "base");
    const char *goal = text_of(pull->offer, "goal");
    json_t *begun = NULL;

    if (!begins(goal, end->prefix) || (*base && !survey_tree(pull->survey, base))) /* PULL1 */
        return transfer_fail_malformed(end);
    int error = transfer_manage(end,
                                json_pack("{s:s, s:s, s:s*, s:I}", "do", "replica-begin", "goal", goal,
                                          "base", *base ? base : NULL, "as_of", (json_int_t)now),
                                &begun);

    pull->staging = number_of(begun, "staging");
    if (!error &&
        (error = transfer_say(end, json_pack("{s:O}", "place", json_object_get(begun, "place")))) == 0)
        error = take_batches(pull, place_of(begun));
    json_decref(begun);
    if (error ||
        (error = transfer_manage(
             end, json_pack("{s:s, s:I}", "do", "replica-publish", "staging", (json_int_t)pull->staging),
             NULL)))
        return error;
    return transfer_prune(end, goal, NULL);
}

static int converse(struct pull *pull, uint64_t now)
{
    struct transfer_end *end = pull->end;
    int error = transfer_survey(end, &pull->survey);

    if (!error && strcmp(text_of(pull->survey, "state"), "none") == 0)
        return transfer_fail(end, -ENOTSUP, "share \"%s\" is no replica any more; promote it again",
                             end->share);
    if (error || (error = say_wish(pull)) || (error = transfer_hear(end, &pull->offer)))
        return error;
    if (!json_is_true(json_object_get(pull->offer, "unchanged")))
        return take_goal(pull, now);
    if (strcmp(text_of(pull->survey, "state"), "following") != 0)
        return transfer_fail_malformed(end);
    return transfer_manage(end, json_pack("{s:s, s:I}", "do", "replica-confirm", "as_of", (json_int_t)now),
                           NULL);
}

int transfer_pull(struct transfer_end *end, uint64_t now, uint64_t *as_of)
{
    struct pull pull = {.end = end};
    json_t *after = NULL;
    int error = converse(&pull, now);

    if (!error && (error = transfer_survey(end, &after)) == 0)
        *as_of = number_of(after, "as_of");
    json_decref(after);
    json_decref(pull.offer);
    json_decref(pull.survey);
    bytes_free(&pull.batch);
    bytes_free(&pull.data);
    return transfer_conclude(end, error);
}
