#include "appliance/services/guards/quarantine.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "base/log.h"
#include "base/memory.h"
#include "lernas.h"

/* A second apart, while the metadata server has yet to evict the head. */
enum { ATTEMPTS = 60 };

uint64_t quarantine_life_of(struct head_id head)
{
    json_t *known = rows_find_number(json_object_get(daemon_status(), "heads"), "id", head.number);

    return (uint64_t)json_integer_value(json_object_get(known, "incarnation"));
}

static void *tell_filesystems(void *argument)
{
    struct incarnation *fenced = argument;
    struct lernas *session = NULL;
    int error = lernas_connect(LERNAS_SOCKET, &session);

    for (unsigned attempt = 0; session && attempt < ATTEMPTS; attempt++) {
        error = lernas_fenced(session, fenced->head.number, fenced->life);
        if (error != -EBUSY)
            break;
        sleep(1);
    }
    if (error)
        log_warning("the space of head %u stays in quarantine: %s", fenced->head.number, strerror(-error));
    else
        log_info("the space of head %u is out of quarantine", fenced->head.number);
    lernas_disconnect(session);
    free(fenced);
    return NULL;
}

void quarantine_end(struct incarnation fenced)
{
    struct incarnation *copy = memory_copy(&fenced, sizeof fenced);

    if (!fenced.life || !thread_start(tell_filesystems, copy))
        free(copy);
}
