#include "nsm_notify.h"

#include "compat.h"
#include "session.h"

#include <netdb.h>
#include <poll.h>

enum { PORTMAP_PORT = 111, PORTMAP_PROGRAM = 100000, PORTMAP_VERSION = 2, PORTMAP_GETPORT = 3 };
enum { STATD_PROGRAM = 100024, STATD_VERSION = 1, STATD_NOTIFY = 6 };
enum { LOCKD_PROGRAM = 100021, LOCKD_VERSION = 4, LOCKD_NOTIFY = 16, LOCKD_COOKIE_WORDS = 4 };

/* Words of an RPC message with no credentials (RFC 5531). */
enum { CALL_HEADER = 10, REPLY_HEADER = 6, BODY_MAX = 20 };

/* Retries are quick while the client can still reclaim. After that it need only learn that it has lost its
 * locks. */
#define QUICK_ATTEMPTS 100
#define QUICK_PAUSE_MICROSECONDS 250000
#define LATE_ATTEMPTS 180
#define LATE_PAUSE_MICROSECONDS 5000000
#define REPLY_WAIT_MILLISECONDS 250

struct recipient {
    char client[NI_MAXHOST];
    const char *server;
};

struct call {
    uint32_t program;
    uint32_t version;
    uint32_t procedure;
    size_t body_words;
    uint32_t body[BODY_MAX]; /* in network order */
};

static int connect_to(const char *host, uint32_t port)
{
    char service[NI_MAXSERV];
    snprintf(service, sizeof service, "%" PRIu32, port);
    const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_DGRAM};
    struct addrinfo *peer;
    if (getaddrinfo(host, service, &hints, &peer) != 0)
        return -1;
    int link = socket(peer->ai_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (link >= 0 && connect(link, peer->ai_addr, peer->ai_addrlen) != 0) {
        close(link);
        link = -1;
    }
    freeaddrinfo(peer);
    return link;
}

/* One datagram each way, on a socket of its own. `result` is the first word of the answer, or 0. */
static bool exchange(const char *host, uint32_t port, const struct call *call, uint32_t *result)
{
    int link = connect_to(host, port);
    if (link < 0)
        return false;
    uint32_t id = (uint32_t)random();
    uint32_t message[CALL_HEADER + BODY_MAX] = {id,
                                                htonl(CALL),
                                                htonl(RPC_MSG_VERSION),
                                                htonl(call->program),
                                                htonl(call->version),
                                                htonl(call->procedure)};
    memcpy(message + CALL_HEADER, call->body, sizeof call->body);

    const uint32_t success[REPLY_HEADER] = {id, htonl(REPLY)};
    uint32_t reply[REPLY_HEADER + 1] = {0};
    struct pollfd answer = {.fd = link, .events = POLLIN};
    bool answered = send(link, message, (CALL_HEADER + call->body_words) * sizeof(uint32_t), 0) > 0 &&
                    poll(&answer, 1, REPLY_WAIT_MILLISECONDS) == 1 &&
                    recv(link, reply, sizeof reply, MSG_DONTWAIT) >= (ssize_t)sizeof success &&
                    memcmp(reply, success, sizeof success) == 0;
    close(link);
    *result = ntohl(reply[REPLY_HEADER]);
    return answered;
}

/* The client acts only on a state number that is new to it. Odd means that the server is up. */
static struct call notification(const char *server, uint32_t state)
{
    struct call call = {.program = STATD_PROGRAM, .version = STATD_VERSION, .procedure = STATD_NOTIFY};
    size_t length = strnlen(server, INET6_ADDRSTRLEN);
    size_t name_words = divide_up(length, sizeof(uint32_t));
    call.body[0] = htonl((uint32_t)length);
    memcpy(call.body + 1, server, length);
    call.body[1 + name_words] = htonl((state & INT32_MAX) | 1);
    call.body_words = name_words + 2;
    return call;
}

static void *deliver(void *argument)
{
    struct recipient *recipient = argument;
    struct timespec clock;
    clock_gettime(CLOCK_REALTIME, &clock);
    const struct call notify =
        notification(recipient->server, (uint32_t)(timespec_to_nsecs(&clock) / NS_PER_USEC));
    const struct call find_statd = {.program = PORTMAP_PROGRAM,
                                    .version = PORTMAP_VERSION,
                                    .procedure = PORTMAP_GETPORT,
                                    .body_words = 4,
                                    .body = {htonl(STATD_PROGRAM), htonl(STATD_VERSION), htonl(IPPROTO_UDP)}};
    bool told = false;
    for (int attempt = 0; attempt < QUICK_ATTEMPTS + LATE_ATTEMPTS && !told; attempt++) {
        if (attempt > 0)
            usleep(attempt < QUICK_ATTEMPTS ? QUICK_PAUSE_MICROSECONDS : LATE_PAUSE_MICROSECONDS);
        uint32_t port;
        uint32_t nothing;
        told = exchange(recipient->client, PORTMAP_PORT, &find_statd, &port) && port != 0 &&
               exchange(recipient->client, port, &notify, &nothing);
    }
    LogEvent(COMPONENT_FSAL, "%s %s to reclaim its locks", told ? "told" : "could not tell",
             recipient->client);
    free(recipient);
    return NULL;
}

void nsm_announce_restart(const char *client, const char *server)
{
    struct recipient *recipient = memory_new(sizeof *recipient);
    strlcpy(recipient->client, client, sizeof recipient->client);
    recipient->server = server;
    int error = session_thread(deliver, recipient);
    if (error)
        LogFatal(COMPONENT_FSAL, "cannot start to notify %s: %s", client, strerror(-error));
}

/* The lock manager keeps the locks that were taken under the state number in the notification. So this
 * sends an even number, which no running client has. */
void nsm_forget(const char *client)
{
    struct call call = notification(client, 0);
    call.program = LOCKD_PROGRAM;
    call.version = LOCKD_VERSION;
    call.procedure = LOCKD_NOTIFY;
    call.body[call.body_words - 1] = htonl(INT32_MAX - 1);
    call.body_words += LOCKD_COOKIE_WORDS;
    uint32_t nothing;
    for (int attempt = 0; attempt < QUICK_ATTEMPTS; attempt++)
        if (exchange("127.0.0.1", compat_nlm_port(), &call, &nothing))
            return;
    LogCrit(COMPONENT_FSAL, "the lock manager does not answer, and still has the locks of %s", client);
}
