#include "counting.h"

#include "compat.h"

struct counted {
    struct compat_request_end end;
    struct activity_request request;
};

static struct activity *activity;

void counting_start(const char *socket_path)
{
    activity = activity_open(socket_path);
}

static void request_ended(struct compat_request_end *end)
{
    struct counted *counted = container_of(end, struct counted, end);
    activity_count(activity, &counted->request);
    free(counted);
}

static struct activity_request *current_request(void)
{
    const sockaddr_t *client = compat_client_socket_address();
    if (!client)
        return NULL;
    struct compat_request_end *end = compat_watched_request();
    if (end)
        return &container_of(end, struct counted, end)->request;
    uint64_t began = activity_begin(activity);
    if (!began)
        return NULL;

    struct counted *counted = memory_resize(NULL, sizeof *counted);
    counted->request =
        (struct activity_request){.origin.protocol = ACTIVITY_NFS, .kind = ACTIVITY_OTHER, .began = began};
    activity_set_client(&counted->request.origin, client);
    compat_watch_request(&counted->end, request_ended);
    return &counted->request;
}

static void set_subject(struct activity_request *request, const struct lernas_handle *file)
{
    request->file = *file;
    request->origin.uid = op_ctx->creds.caller_uid;
}

void counting_note_file(const struct lernas_handle *file)
{
    struct activity_request *request = current_request();
    if (request && request->kind == ACTIVITY_OTHER)
        set_subject(request, file);
}

struct activity_request *counting_note_transfer(const struct lernas_handle *file, enum activity_kind kind)
{
    struct activity_request *request = current_request();
    if (!request)
        return NULL;
    /* A compound may hold transfers of both kinds, or of several files. Each then counts as a request. */
    if (request->kind != ACTIVITY_OTHER &&
        (request->kind != kind || memcmp(&request->file, file, sizeof *file) != 0)) {
        activity_count(activity, request);
        request->bytes = 0;
        request->began = activity_begin(activity);
    }
    set_subject(request, file);
    request->kind = kind;
    return request;
}
