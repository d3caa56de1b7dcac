#include "replica/conversation.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

int transfer_fail(struct transfer_end *end, int error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    if (!*end->reason)
        vsnprintf(end->reason, sizeof end->reason, format, arguments);
    va_end(arguments);
    return error;
}

int transfer_fail_malformed(struct transfer_end *end)
{
    return transfer_fail(end, -EBADMSG, "the peer has sent something that makes no sense");
}

int transfer_conclude(struct transfer_end *end, int error)
{
    struct bytes message = {0};

    if (!error || error == -EREMOTE)
        return error;
    transfer_fail(end, error, "%s", strerror(-error));
    bytes_print(&message, "%c%s", MESSAGE_FAILURE, end->reason);
    end->send(end, message.data, message.size);
    bytes_free(&message);
    return error;
}

int transfer_say(struct transfer_end *end, json_t *message)
{
    char *text = json_dumps(message, JSON_COMPACT);
    struct bytes said = {0};

    bytes_print(&said, "%c%s", MESSAGE_JSON, text ? text : "");
    int error = end->send(end, said.data, said.size);

    bytes_free(&said);
    free(text);
    json_decref(message);
    return error;
}

int transfer_manage(struct transfer_end *end, json_t *request, json_t **answer)
{
    json_object_set_new(request, "share", json_string(end->share));
    char *asked = json_dumps(request, JSON_COMPACT);
    char *told = NULL;
    int error = asked ? end->manage(end, asked, &told) : -EINVAL;

    if (!error && answer && !(*answer = json_loads(told, 0, NULL)))
        error = -EPROTO;
    free(told);
    free(asked);
    json_decref(request);
    return error;
}

int transfer_expect(struct transfer_end *end, enum message_kind kind, struct bytes *message)
{
    int error = end->receive(end, message);

    if (error || (message->size && message->data[0] == kind))
        return error;
    if (!message->size || message->data[0] != MESSAGE_FAILURE)
        return transfer_fail_malformed(end);
    return transfer_fail(end, -EREMOTE, "at the peer: %.*s", (int)message->size - 1,
                         (const char *)message->data + 1);
}

int transfer_hear(struct transfer_end *end, json_t **message)
{
    struct bytes heard = {0};
    int error = transfer_expect(end, MESSAGE_JSON, &heard);

    *message = error ? NULL : json_loadb((const char *)heard.data + 1, heard.size - 1, 0, NULL);
    bytes_free(&heard);
    return error || json_is_object(*message) ? error : transfer_fail_malformed(end);
}

int transfer_survey(struct transfer_end *end, json_t **survey)
{
    *survey = NULL;
    int error =
        transfer_manage(end, json_pack("{s:s, s:s}", "do", "replica-show", "prefix", end->prefix), survey);

    end->filesystem = number_of(*survey, "filesystem");
    return error;
}

uint64_t survey_tree(const json_t *survey, const char *name)
{
    const json_t *snapshots = json_object_get(survey, "snapshots");

    for (size_t i = 0; i < json_array_size(snapshots); i++) {
        if (strcmp(text_of(json_array_get(snapshots, i), "name"), name) == 0)
            return number_of(json_array_get(snapshots, i), "tree");
    }
    return 0;
}

int transfer_prune(struct transfer_end *end, const char *kept, const char *also_kept)
{
    return transfer_manage(end,
                           json_pack("{s:s, s:s, s:[s*, s*]}", "do", "snapshot-prune", "prefix", end->prefix,
                                     "keep", kept, also_kept),
                           NULL);
}

int transfer_make_batch(struct transfer_end *end, uint64_t goal, wire_sending sending, struct bytes *message,
                        wire_batch *batch)
{
    *batch = (wire_batch){0};
    message->size = 0;
    bytes_append(message, &(char){MESSAGE_BATCH}, 1);
    int error = end->make_batch(end, goal, sending, message);

    if (error || batch_decode(batch, message->data + 1, message->size - 1))
        return error;
    return transfer_fail(
        end, -EUCLEAN, "share \"%s\" holds something that makes no sense; check its filesystem", end->share);
}

bool piece_next(const struct transfer_end *end, const wire_batch *batch, uint64_t tree, struct piece *piece)
{
    for (piece->offset += piece->size; piece->run < COUNT(batch, runs); piece->run++, piece->offset = 0) {
        const wire_run *run = &ITEMS(batch, runs)[piece->run];
        const wire_handle *file = &run_file(batch, run)->handle;
        struct range bytes = run_bytes(batch, run);

        piece->offset = MAX(piece->offset, bytes.start);
        if (piece->offset < bytes.end) {
            piece->file = (wire_handle){end->filesystem, tree, file->inode, file->generation};
            piece->size = MIN(bytes.end - piece->offset, TRANSFER_DATA_MAX);
            return true;
        }
    }
    return false;
}

const char *text_of(const json_t *object, const char *field)
{
    const char *text = json_string_value(json_object_get(object, field));

    return text ? text : "";
}

uint64_t number_of(const json_t *object, const char *field)
{
    return (uint64_t)json_integer_value(json_object_get(object, field));
}

wire_place place_of(const json_t *object)
{
    const json_t *numbers = json_object_get(object, "place");

    return (wire_place){(uint64_t)json_integer_value(json_array_get(numbers, 0)),
                        (uint32_t)json_integer_value(json_array_get(numbers, 1)),
                        (uint64_t)json_integer_value(json_array_get(numbers, 2))};
}
