#include "session.h"

#include "attributes.h"
#include "audit.h"
#include "guest.h"
#include "receipts.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "rpc/names.h"

uint64_t session_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static int map_cache(struct lernas *session)
{
    struct stat status;
    uint32_t protocol;
    int descriptor;
    int error = packet_receive(session->socket, &protocol, &descriptor, 1);

    if (error)
        return error;
    void *memory =
        fstat(descriptor, &status) ? MAP_FAILED : shm_map(descriptor, (size_t)status.st_size, PROT_READ);

    error = memory == MAP_FAILED ? -errno : 0;
    close(descriptor);
    if (memory == MAP_FAILED)
        return error;
    if (protocol != LOCAL_PROTOCOL) {
        munmap(memory, (size_t)status.st_size);
        return -EPROTONOSUPPORT;
    }
    /* Other users' data does not belong in a server's core dump. */
    madvise(memory, (size_t)status.st_size, MADV_DONTDUMP);
    shm_attach(&session->shm, memory);
    uint8_t *hints = (uint8_t *)session->shm.page_hints;
    size_t hint_bytes = (size_t)((uint8_t *)memory + status.st_size - hints);

    return mprotect(hints, hint_bytes, PROT_READ | PROT_WRITE) != 0 ? -errno : 0;
}

static int connect_to(struct lernas *session, const char *path, const char *suffix, int type)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if ((size_t)snprintf(address.sun_path, sizeof address.sun_path, "%s%s", path, suffix) >=
        sizeof address.sun_path)
        return -ENAMETOOLONG;
    session->socket = socket(AF_UNIX, type | SOCK_CLOEXEC, 0);
    if (session->socket < 0 || connect(session->socket, (struct sockaddr *)&address, sizeof address) != 0)
        return -errno;
    return 0;
}

/* A guest gets a private, empty cache. It has no lease, so every look into it misses. */
static int connect_as_guest(struct lernas *session, const char *path)
{
    struct shm_header header = {.page_count = 1, .file_sets = 1};

    close(session->socket);
    session->socket = -1;
    void *memory = mmap(NULL, shm_size(&header), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED)
        return -ENOMEM;
    shm_attach(&session->shm, memcpy(memory, &header, sizeof header));
    session->guest = guest_new();
    return session->guest ? connect_to(session, path, GUEST_SUFFIX, SOCK_STREAM) : -ENOMEM;
}

int lernas_connect(const char *socket_path, struct lernas **connected)
{
    const char *path = socket_path ? socket_path : secure_getenv("LERNAS_SOCKET");

    if (!path || !*path)
        path = LERNAS_SOCKET;

    struct lernas *session = calloc(1, sizeof *session);

    if (!session)
        return -ENOMEM;
    lane_pool_init(&session->lanes);
    blob_cache_init(&session->blobs);
    session->socket = -1;
    int error = connect_to(session, path, "", SOCK_SEQPACKET);

    if (error == -EACCES)
        error = connect_as_guest(session, path);
    else if (!error)
        error = map_cache(session);

    if (error)
        lernas_disconnect(session);
    else
        *connected = session;
    return error;
}

void lernas_disconnect(struct lernas *session)
{
    if (!session)
        return;
    lane_pool_fini(&session->lanes);
    event_queue_fini(&session->events);
    blob_cache_fini(&session->blobs);
    window_fini(&session->window, &session->shm);
    if (session->shm.header)
        munmap(session->shm.header, shm_size(session->shm.header));
    if (session->socket >= 0)
        close(session->socket);
    guest_free(session->guest);
    free(session);
}

void lernas_allow_interrupts(struct lernas *session)
{
    lane_pool_allow_interrupts(&session->lanes);
}

int lernas_descriptor(const struct lernas *session)
{
    return session->socket;
}

int session_acquire_lane(struct lernas *session, struct lane **lane)
{
    return session->guest ? -EPERM : lane_acquire(&session->lanes, session->socket, lane);
}

int session_call(struct lernas *session, const wire_local *call, wire_reply *reply)
{
    struct lane *lane;

    if (session->guest)
        return guest_call(session->guest, session->socket, call, reply);
    int error = session_acquire_lane(session, &lane);

    if (reply)
        *reply = (wire_reply){0};
    if (error)
        return error;
    error = lane_call(lane, call, reply);
    lane_release(&session->lanes, lane);
    return error;
}

int session_access(struct lernas *session, wire_local_kind kind, wire_access access, uint64_t *number)
{
    wire_reply reply;
    int error = session_call(session, &(wire_local){.kind = kind, .as.access = access}, &reply);

    if (!error && number)
        *number = reply.number;
    WIRE_FREE(wire_reply, &reply);
    return error;
}

/* The name in the call's file that it is about; or NULL. */
static const char *name_in(const wire_arguments *arguments)
{
    if (arguments->kind == CALL_CREATE)
        return arguments->as.creation.name;
    return arguments->kind == CALL_LOOKUP || arguments->kind == CALL_REMOVE || arguments->kind == CALL_RENAME
               ? arguments->as.naming.name
               : NULL;
}

int server_call(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                wire_arguments arguments, wire_reply *reply)
{
    wire_local call = {
        .kind = LOCAL_CALL,
        .as.call = {handle_to_wire(file), identity_to_wire(who), arguments, receipt_for(arguments.kind)}};

    if (call_takes_effect_once(arguments.kind))
        call.as.call.origin = audit_origin(session, who, &call.as.call.file);
    return audit_outcome(session, who, file, name_in(&arguments), session_call(session, &call, reply));
}

int server_call_for_subject(struct lernas *session, const struct lernas_identity *who,
                            const struct lernas_handle *file, wire_arguments arguments,
                            struct lernas_attributes *result)
{
    wire_reply reply;
    int error = server_call(session, who, file, arguments, &reply);

    if (!error && result)
        attributes_from_wire(reply_subject(&reply), result);
    WIRE_FREE(wire_reply, &reply);
    return error;
}
