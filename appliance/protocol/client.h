/* Asking lernas-manager to run an operation.
 *
 * A connection carries one request and one answer, each a JSON object on one line:
 *
 *   {"operation": "share create", "arguments": {"name": "hr"}, "token": "...", "watch": false}
 *   {"result": {"message": "..."}}
 *   {"refusal": {"reason": "...", "code": "exists", "field": "name",
 *                "misuse": false, "forbidden": false, "throttled": false}}
 *
 * To a request that watches, a long operation first sends any number of these:
 *
 *   {"progress": {"what": "scrub of pool", "progress": 42, "seconds_left": 90}}
 *
 * root needs no token. An operation that changes something answers with an object that has a "message" and
 * "changed".
 */
#pragma once

#include "appliance/protocol/operations.h"

#define ADMIN_SOCKET "/run/lernas/admin.sock"

/* Returns the result, or NULL with `refusal` filled in. `arguments` and `token` may be NULL.
 * The socket is $LERNAS_ADMIN_SOCKET, or else ADMIN_SOCKET. */
json_t *admin_call(const char *operation, json_t *arguments, const char *token, struct refusal *refusal);

/* The same, and `watch` is told of the operation's progress meanwhile. */
json_t *admin_watch(const char *operation, json_t *arguments, const char *token,
                    void (*watch)(const json_t *progress), struct refusal *refusal);

/* Writes one object as a line, or reads one of at most `limit` bytes. Both ends of the socket use these. */
bool admin_send(int connection, const json_t *message);
json_t *admin_receive(int connection, size_t limit);
