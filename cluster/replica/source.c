/* The source's part of a transfer. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "replica/conversation.h"

struct service {
    struct transfer_end *end;
    json_t *wish;
    json_t *survey;
    char base[WIRE_NAME_MAX + 1]; /* empty if the two have nothing in common */
    char goal[WIRE_NAME_MAX + 1];
    struct bytes message;
};

static bool is(const json_t *told, const char *state)
{
    return strcmp(text_of(told, "state"), state) == 0;
}

static int check_states(const struct service *service, bool follows_asker)
{
    struct transfer_end *end = service->end;

    if (is(service->survey, "empty") || is(service->survey, "freezing"))
        return transfer_fail(
            end, -EBUSY, "share \"%s\" is itself a replica, and nothing has arrived in it yet", end->share);
    if (follows_asker && !is(service->survey, "none") &&
        !(is(service->survey, "diverged") && is(service->wish, "following"))) /* PULL3 */
        return transfer_fail(
            end, -EBUSY, "share \"%s\" is a replica at both ends; promote the one that is to be the source",
            end->share);
    return 0;
}

/* The target lists its oldest first. */
static void choose_base(struct service *service)
{
    const json_t *names = json_object_get(service->wish, "have");

    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));

        if (name && survey_tree(service->survey, name))
            snprintf(service->base, sizeof service->base, "%s", name);
    }
}

static bool can_resume(const struct service *service)
{
    return survey_tree(service->survey, text_of(service->wish, "goal")) &&
           strcmp(text_of(service->wish, "base"), service->base) == 0;
}

static int take_goal(struct service *service, uint64_t unique)
{
    struct transfer_end *end = service->end;
    int error = transfer_prune(end, service->base, NULL);

    snprintf(service->goal, sizeof service->goal, "%s%016" PRIx64, end->prefix, unique);
    if (error || (error = transfer_manage(
                      end, json_pack("{s:s, s:s}", "do", "snapshot-create", "name", service->goal), NULL)))
        return error;
    json_decref(service->survey);
    return transfer_survey(end, &service->survey);
}

static int next_batch(struct service *service, wire_place from, wire_batch *batch)
{
    wire_sending sending = {survey_tree(service->survey, service->base), from, false};

    return transfer_make_batch(service->end, survey_tree(service->survey, service->goal), sending,
                               &service->message, batch);
}

/* Only if the base is what the target serves. */
static int find_unchanged(struct service *service, bool *unchanged)
{
    const json_t *names = json_object_get(service->wish, "have");
    const char *newest = json_string_value(json_array_get(names, json_array_size(names) - 1));
    int error = 0;

    *unchanged = is(service->wish, "following") && newest && strcmp(newest, service->base) == 0;
    for (wire_place place = {0}; *unchanged && !place_is_end(place);) {
        wire_batch batch;

        error = next_batch(service, place, &batch);
        *unchanged = !error && batch_is_empty(&batch);
        place = batch.to;
        WIRE_FREE(wire_batch, &batch);
    }
    return error;
}

static int send_batch(struct service *service, const wire_batch *batch)
{
    struct transfer_end *end = service->end;
    uint64_t goal = survey_tree(service->survey, service->goal);
    int error = end->send(end, service->message.data, service->message.size);

    service->message.size = 0;
    uint8_t *message = bytes_reserve(&service->message, TRANSFER_MESSAGE_MAX);

    *message = MESSAGE_DATA;
    for (struct piece piece = {0}; !error && piece_next(end, batch, goal, &piece);) {
        if ((error = end->read(end, &piece.file, piece.offset, message + 1, piece.size)))
            return transfer_fail(end, error, "inode %" PRIu64 " cannot be read: %s", piece.file.inode,
                                 strerror(-error));
        if ((error = end->send(end, message, 1 + piece.size)) == 0)
            error = end->advance(end, piece.size);
    }
    return error ? error : end->advance(end, 0);
}

static int send_goal(struct service *service)
{
    json_t *begun = NULL;
    int error =
        transfer_say(service->end, json_pack("{s:s, s:s}", "base", service->base, "goal", service->goal));

    if (!error)
        error = transfer_hear(service->end, &begun);
    for (wire_place place = place_of(begun); !error && !place_is_end(place);) {
        wire_batch batch;

        if ((error = next_batch(service, place, &batch)) == 0)
            error = send_batch(service, &batch);
        place = batch.to;
        WIRE_FREE(wire_batch, &batch);
    }
    json_decref(begun);
    return error;
}

static int converse(struct service *service, uint64_t unique, bool follows_asker)
{
    struct transfer_end *end = service->end;
    bool unchanged = false;
    int error = transfer_hear(end, &service->wish);

    if (error || (error = transfer_survey(end, &service->survey)) ||
        (error = check_states(service, follows_asker)))
        return error;
    choose_base(service);
    end->may_rest = !*service->base;
    if (can_resume(service))
        snprintf(service->goal, sizeof service->goal, "%s", text_of(service->wish, "goal"));
    else if ((error = take_goal(service, unique)) || (error = find_unchanged(service, &unchanged)))
        return error;
    if (!unchanged)
        return send_goal(service);
    error = transfer_prune(end, service->base, NULL);
    return error ? error : transfer_say(end, json_pack("{s:b}", "unchanged", true));
}

int transfer_serve(struct transfer_end *end, uint64_t unique, bool follows_asker)
{
    struct service service = {.end = end};
    int error = converse(&service, unique, follows_asker);

    json_decref(service.wish);
    json_decref(service.survey);
    bytes_free(&service.message);
    return transfer_conclude(end, error);
}
