#include "mds/core/notices.h"

#include <sys/stat.h>

#include "mds/core/directory.h"
#include "mds/core/outbox.h"
#include "mds/core/paths.h"
#include "mds/core/request.h"
#include "mds/core/server.h"

static bool watches(const struct session *session, uint64_t share)
{
    return session->watched_shares.count && session->channel &&
           ranges_cover(&session->watched_shares, range_of(share));
}

static bool watched(const struct mds *mds, uint64_t share)
{
    for (unsigned head = 1; head <= HEAD_MAX; head++) {
        if (watches(&mds->sessions[head], share))
            return true;
    }
    return false;
}

static void note(struct request *request, const wire_attributes *file, const char *name, wire_action action,
                 uint32_t mode)
{
    struct path path;

    if (!watched(request->mds, file->handle.share) || !file->links ||
        path_of_entries(request->mds, file, name, &path) || !path.depth)
        return;
    APPEND(request->notices, request->notice_count) =
        (wire_notice){{EVENT_CHANGE,
                       {.share = file->handle.share},
                       action,
                       S_ISDIR(mode),
                       memory_copy(path.text, strlen(path.text) + 1)},
                      {path.depth, memory_copy(path.ancestors, path.depth * sizeof *path.ancestors)}};
}

void notice_name(struct request *request, const struct place *place, wire_action action, uint32_t mode)
{
    if (request_context()->foreign)
        note(request, place->directory, place->name, action, mode);
}

void notice_file(struct request *request, const wire_attributes *file, wire_action action)
{
    if (request_context()->foreign)
        note(request, file, NULL, action, file->mode);
}

void notice_write(struct request *request, const wire_attributes *file)
{
    note(request, file, NULL, ACTION_WRITTEN, file->mode);
}

void notices_post(struct request *request)
{
    for (size_t i = 0; i < request->notice_count; i++) {
        sessions_for_each (session, request->mds) {
            if (watches(session, request->notices[i].event.file.share))
                session_post(session,
                             &(wire_downward){.kind = DOWN_NOTICE, .as.notice = request->notices[i]});
        }
    }
}

void notices_drop(struct request *request)
{
    while (request->notice_count)
        WIRE_FREE(wire_notice, &request->notices[--request->notice_count]);
    free(request->notices);
    request->notices = NULL;
}

int handle_watch(struct request *request)
{
    ranges_add(&request->session->watched_shares, range_of(request->call->file.share));
    return 0;
}
