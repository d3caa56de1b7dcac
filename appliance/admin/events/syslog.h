/* One event on its way to a syslog server, as a message of RFC 5424: in a datagram (RFC 5426), or over TCP
 * after its length (RFC 6587). A server is udp://HOST or tcp://HOST, and perhaps a port. */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

/* What RFC 5424 asks every receiver to accept. */
enum { SYSLOG_BYTES_MAX = 2048 };

/* `message` is {cluster, head, time, level, event}, and a "kind" unless it is an event. The result is one
 * line of valid UTF-8. Free it. */
char *syslog_format(const json_t *message);

/* Blocks for up to `seconds` once the host's name is resolved. Syslog has no acknowledgement, so true means
 * only that nothing refused the message. */
bool syslog_send(const char *server, const json_t *message, int seconds, struct refusal *refusal);
/* A list of them, over one connection. */
bool syslog_send_all(const char *server, const json_t *messages, int seconds, struct refusal *refusal);
