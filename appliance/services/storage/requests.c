#include "appliance/services/storage/requests.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "appliance/services/supervision/event_loop.h"

static int exchange(struct lernas **session, const char *filesystem, const char *request, char **answer,
                    char reason[LERNAS_REASON_MAX])
{
    int error = *session ? 0 : lernas_connect(LERNAS_SOCKET, session);

    if (error) {
        *session = NULL;
        return -ENOTCONN;
    }
    error = lernas_manage(*session, filesystem, request, answer, reason);
    if (error == -ENOTCONN) {
        lernas_disconnect(*session);
        *session = NULL;
    }
    return error;
}

int request_send(struct lernas **session, const char *filesystem, json_t *request, json_t **answer,
                 struct refusal *refusal)
{
    char *asked = json_dumps(request, JSON_COMPACT);
    char *told = NULL;
    char reason[LERNAS_REASON_MAX] = "";

    json_decref(request);
    manager_unlock();

    int error = asked ? exchange(session, filesystem, asked, &told, reason) : -EINVAL;
    json_t *parsed = error ? NULL : json_loads(text_repair_utf8(told), 0, NULL);

    manager_lock();
    if (!error && !parsed)
        error = -EPROTO;
    if (error == -ENOTCONN)
        refusal_fill(refusal, NULL,
                     "lernasd went away on this head; the request may or may not be carried out");
    else if (error)
        refusal_fill(refusal, NULL, "%s", *reason ? reason : strerror(-error));
    if (answer)
        *answer = parsed;
    else
        json_decref(parsed);
    free(told);
    free(asked);
    return error;
}

void request_format_time(json_t *row, const char *field)
{
    char text[TIME_TEXT_MAX];

    if (json_is_integer(json_object_get(row, field)))
        json_object_set_new(row, field, json_string(time_format(row_number(row, field), text)));
}
