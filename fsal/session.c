#include "session.h"

#include <poll.h>

struct lernas *session;

/* Unstable writes went with lernasd. Only a new Ganesha, with a new write verifier, makes clients send them
 * again; any answer from this one would be a lie. */
void session_lost(void)
{
    LogCrit(COMPONENT_FSAL, "lernasd has gone; exiting, so that clients send their work again");
    _exit(1);
}

static void *watch_daemon(void *unused)
{
    struct pollfd daemon = {.fd = lernas_descriptor(session), .events = POLLRDHUP};
    while (poll(&daemon, 1, -1) < 1)
        continue;
    session_lost();
}

int session_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    int error = pthread_create(&thread, NULL, run, argument);
    return error ? -error : -pthread_detach(thread);
}

int session_start(const char *socket_path)
{
    int error = lernas_connect(socket_path, &session);
    return error ? error : session_thread(watch_daemon, NULL);
}

fsal_status_t status_of(ssize_t result)
{
    if (result >= 0)
        return fsalstat(ERR_FSAL_NO_ERROR, 0);
    if (result == -ENOTCONN)
        session_lost();
    /* The file is on its way back from the archive. */
    if (result == -EINPROGRESS)
        return fsalstat(ERR_FSAL_DELAY, EINPROGRESS);
    return posix2fsal_status((int)-result);
}

fsal_status_t status_of_sharing(ssize_t result)
{
    if (result == -EBUSY)
        return fsalstat(ERR_FSAL_SHARE_DENIED, EBUSY);
    if (result == -EAGAIN)
        return fsalstat(ERR_FSAL_IN_GRACE, EAGAIN);
    return status_of(result);
}
