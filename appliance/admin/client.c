#include "appliance/admin/client.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/rows.h"
#include "appliance/config/words.h"
#include "appliance/services/local_socket.h"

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

static size_t read_line(void *buffer, size_t size, void *context)
{
    struct source *source = context;
    ssize_t got =
        source->left ? recv(source->connection, buffer, size < source->left ? size : source->left, 0) : 0;

    if (got <= 0)
        return 0;
    source->left = memchr(buffer, '\n', (size_t)got) ? 0 : source->left - (size_t)got;
    return (size_t)got;
}

json_t *admin_receive(int connection, size_t limit)
{
    return json_load_callback(read_line, &(struct source){connection, limit}, 0, NULL);
}

static json_t *read_answer(int connection, struct refusal *refusal)
{
    json_t *answer = admin_receive(connection, FILE_SIZE_MAX);
    json_t *result = json_incref(json_object_get(answer, "result"));
    const json_t *refused = json_object_get(answer, "refusal");

    if (refused) {
        refusal_fill(refusal, row_text(refused, "field"), "%s", row_text(refused, "reason"));
        refusal->misuse = row_flag(refused, "misuse");
        refusal->forbidden = row_flag(refused, "forbidden");
        refusal->throttled = row_flag(refused, "throttled");
    } else if (!result) {
        refusal_fill(refusal, NULL,
                     "lernas-manager went away without an answer; a change may or may not be made");
        refusal->unreachable = true;
    }
    json_decref(answer);
    return result;
}

json_t *admin_call(const char *operation, json_t *arguments, const char *token, struct refusal *refusal)
{
    const char *chosen = getenv("LERNAS_ADMIN_SOCKET");
    const char *path = chosen ? chosen : ADMIN_SOCKET;
    int connection = local_socket_connect(path, 0);

    if (connection < 0) {
        refusal_fill(
            refusal, NULL,
            "lernas-manager does not answer at %s (%s); run this on a head, in a lab with \"lernas lab exec "
            "head1 -- lernas ...\"",
            path, strerror(-connection));
        refusal->unreachable = true;
        return NULL;
    }

    json_t *request = json_pack("{s:s, s:O*}", "operation", operation, "arguments", arguments);

    if (token)
        json_object_set_new(request, "token", json_string(token));
    /* Even if it is cut short, the answer tells why. */
    admin_send(connection, request);
    json_decref(request);

    json_t *result = read_answer(connection, refusal);

    close(connection);
    return result;
}
