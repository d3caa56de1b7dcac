#include "appliance/protocol/client.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "appliance/protocol/local_socket.h"
#include "base/macros.h"

bool admin_send(int connection, const json_t *message)
{
    char *text = json_dumps(message, JSON_COMPACT);
    char *line = text_format("%s\n", text ? text : "");
    size_t size = strlen(line);
    bool sent = text && send(connection, line, size, MSG_NOSIGNAL) == (ssize_t)size;

    free(line);
    free(text);
    return sent;
}

struct source {
    int connection;
    size_t left;
};

/* Takes nothing beyond the line's end, since another message may follow. */
static size_t read_line(void *buffer, size_t size, void *context)
{
    struct source *source = context;
    ssize_t seen = source->left ? recv(source->connection, buffer, MIN(size, source->left), MSG_PEEK) : 0;

    if (seen <= 0)
        return 0;

    const char *end = memchr(buffer, '\n', (size_t)seen);
    size_t length = end ? (size_t)(end + 1 - (char *)buffer) : (size_t)seen;

    source->left = end ? 0 : source->left - length;
    return recv(source->connection, buffer, length, MSG_WAITALL) == (ssize_t)length ? length : 0;
}

json_t *admin_receive(int connection, size_t limit)
{
    return json_load_callback(read_line, &(struct source){connection, limit}, 0, NULL);
}

static json_t *read_answer(int connection, void (*watch)(const json_t *progress), struct refusal *refusal)
{
    json_t *answer = admin_receive(connection, FILE_SIZE_MAX);

    while (watch && json_object_get(answer, "progress")) {
        watch(json_object_get(answer, "progress"));
        value_replace(&answer, admin_receive(connection, FILE_SIZE_MAX));
    }

    json_t *result = json_incref(json_object_get(answer, "result"));
    const json_t *refused = json_object_get(answer, "refusal");

    if (refused) {
        refusal_fill(refusal, row_text(refused, "field"), "%s", row_text(refused, "reason"));
        refusal->code = refusal_code_named(row_text(refused, "code"));
        refusal->misuse = row_flag(refused, "misuse");
        refusal->forbidden = row_flag(refused, "forbidden");
        refusal->throttled = row_flag(refused, "throttled");
    } else if (!result) {
        refusal_fill_as(REFUSAL_IN_DOUBT, refusal, NULL,
                        "lernas-manager went away without an answer; a change may or may not be made");
        refusal->unreachable = true;
    }
    json_decref(answer);
    return result;
}

json_t *admin_call(const char *operation, json_t *arguments, const char *token, struct refusal *refusal)
{
    return admin_watch(operation, arguments, token, NULL, refusal);
}

json_t *admin_watch(const char *operation, json_t *arguments, const char *token,
                    void (*watch)(const json_t *progress), struct refusal *refusal)
{
    const char *chosen = getenv("LERNAS_ADMIN_SOCKET");
    const char *path = chosen ? chosen : ADMIN_SOCKET;
    int connection = local_socket_connect(path, 0);

    if (connection < 0) {
        refusal_fill_as(
            REFUSAL_UNAVAILABLE, refusal, NULL,
            "lernas-manager does not answer at %s (%s); run this on a head, in a lab with \"lernas lab exec "
            "head1 -- lernas ...\"",
            path, strerror(-connection));
        refusal->unreachable = true;
        return NULL;
    }

    json_t *request =
        json_pack("{s:s, s:O*, s:b}", "operation", operation, "arguments", arguments, "watch", watch != NULL);

    if (token)
        json_object_set_new(request, "token", json_string(token));
    /* Even if it is cut short, the answer tells why. */
    admin_send(connection, request);
    json_decref(request);

    json_t *result = read_answer(connection, watch, refusal);

    close(connection);
    return result;
}
