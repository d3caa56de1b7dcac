#include "appliance/admin/events/syslog.h"

#include <curl/curl.h>
#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "appliance/config/text.h"
#include "base/text.h"

#define DEFAULT_PORT "514"
#define UTF8_MARK "\xEF\xBB\xBF"

enum { FACILITY_DAEMON = 3, SYSLOG_ERROR = 3, SYSLOG_WARNING = 4, SYSLOG_NOTICE = 5 };

/* A refusal comes after the message has gone: as an ICMP message, or as a reset. */
enum { REFUSAL_WAIT_MILLISECONDS = 100 };

enum { ADDRESSES_TRIED = 2 };

static int severity_of(const json_t *message)
{
    if (row_is(message, "level", "bad"))
        return SYSLOG_ERROR;
    return row_is(message, "level", "warning") ? SYSLOG_WARNING : SYSLOG_NOTICE;
}

char *syslog_format(const json_t *message)
{
    const char *head = row_text(message, "head");
    char *line =
        text_format("<%d>1 %s %s lernas - %s - " UTF8_MARK "%s: %s",
                    8 * FACILITY_DAEMON + severity_of(message), row_text(message, "time"), *head ? head : "-",
                    *row_text(message, "kind") ? row_text(message, "kind") : "event",
                    row_text(message, "cluster"), row_text(message, "event"));
    size_t length = strnlen(line, SYSLOG_BYTES_MAX);

    while ((line[length] & 0xC0) == 0x80)
        length--;
    line[length] = '\0';
    /* An event may quote a file's name, which must not begin a line of its own in the server's log. */
    for (char *letter = line; *letter; letter++)
        if ((unsigned char)*letter < ' ' || *letter == '\x7F')
            *letter = '?';
    return line;
}

static struct addrinfo *resolve(const char *server, int type, struct refusal *refusal)
{
    CURLU *url = curl_url();
    char *host = NULL;
    char *port = NULL;
    struct addrinfo *addresses = NULL;
    int error = EAI_NONAME;

    if (curl_url_set(url, CURLUPART_URL, server, CURLU_NON_SUPPORT_SCHEME) == CURLUE_OK &&
        curl_url_get(url, CURLUPART_HOST, &host, 0) == CURLUE_OK) {
        curl_url_get(url, CURLUPART_PORT, &port, 0);
        host[strcspn(host, "]")] = '\0';
        error = getaddrinfo(host + strspn(host, "["), port ? port : DEFAULT_PORT,
                            &(struct addrinfo){.ai_socktype = type}, &addresses);
    }
    if (error)
        (void)refuse_as(REFUSAL_FAILED, refusal, NULL, "not delivered to %s: %s", server,
                        gai_strerror(error));
    curl_free(port);
    curl_free(host);
    curl_url_cleanup(url);
    return error ? NULL : addresses;
}

static int await_refusal(int connection)
{
    int error = 0;

    shutdown(connection, SHUT_WR);
    poll(&(struct pollfd){connection, POLLIN, 0}, 1, REFUSAL_WAIT_MILLISECONDS);
    getsockopt(connection, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    return -error;
}

static int send_line(int connection, bool is_stream, const json_t *message)
{
    char *line = syslog_format(message);
    char *frame = is_stream ? text_format("%zu %s", strlen(line), line) : text_format("%s", line);
    ssize_t sent = send(connection, frame, strlen(frame), MSG_NOSIGNAL);
    int error = sent < 0 && errno != EAGAIN ? -errno : -ETIMEDOUT;

    error = sent == (ssize_t)strlen(frame) ? 0 : error;
    free(frame);
    free(line);
    return error;
}

static int send_to(const struct addrinfo *address, const json_t *messages, int seconds)
{
    int connection = socket(address->ai_family, address->ai_socktype | SOCK_CLOEXEC, 0);
    struct timeval timeout = {.tv_sec = seconds};
    int error = 0;

    if (connection < 0)
        return -errno;
    setsockopt(connection, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    if (connect(connection, address->ai_addr, address->ai_addrlen))
        error = errno == EINPROGRESS ? -ETIMEDOUT : -errno;
    rows_for_each (message, messages)
        error = error ? error : send_line(connection, address->ai_socktype == SOCK_STREAM, message);
    if (!error)
        error = await_refusal(connection);
    close(connection);
    return error;
}

bool syslog_send_all(const char *server, const json_t *messages, int seconds, struct refusal *refusal)
{
    struct addrinfo *addresses = resolve(server, begins(server, "tcp:") ? SOCK_STREAM : SOCK_DGRAM, refusal);
    const struct addrinfo *address = addresses;
    int error = -EHOSTUNREACH;

    if (!addresses)
        return false;
    for (int tried = 0; error && address && tried < ADDRESSES_TRIED; tried++, address = address->ai_next)
        error = send_to(address, messages, seconds / ADDRESSES_TRIED);
    freeaddrinfo(addresses);
    return !error ||
           refuse_as(REFUSAL_FAILED, refusal, NULL, "not delivered to %s: %s", server, strerror(-error));
}

bool syslog_send(const char *server, const json_t *message, int seconds, struct refusal *refusal)
{
    json_t *messages = json_pack("[o]", json_deep_copy(message));
    bool sent = syslog_send_all(server, messages, seconds, refusal);

    json_decref(messages);
    return sent;
}
