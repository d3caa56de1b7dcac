/* The request context: a request together with who makes it. Every page starts from one.
 *
 * The CGI decides nothing about rights. It passes the user's token on, and lernas-manager judges it.
 */
#pragma once

#include "appliance/config/rows.h"
#include "appliance/protocol/operations.h"
#include "request.h"

struct context {
    struct request request;
    char *token;     /* from the session cookie, or NULL */
    json_t *session; /* {"account", "read_only"} once the manager has accepted the token */
};

/* Asks the manager whose session this is. False if it is nobody's. */
bool context_identify(struct context *context, struct refusal *refusal);
void context_release(struct context *context);

/* The token in the session cookie, or NULL. Free it. */
char *context_cookie_token(void);

/* Keeps the session that the manager granted in the browser; NULL forgets it. */
void context_keep_session(const json_t *grant);

/* Whether a POST comes from a form that was served to this browser. */
bool context_form_is_ours(const struct context *context);

bool context_may_run(const struct context *context, const struct operation *operation);

/* The result of an operation without arguments, or NULL. `refusal` may be NULL. */
json_t *context_ask(const struct context *context, const char *operation, struct refusal *refusal);

/* Sends the browser to `path`, where `notice` is shown once. */
void context_redirect(const char *path, const char *notice);

/* The same, for a notice whose commands are to become links (advice.h). It must hold no file's name. */
void context_redirect_advising(const char *path, const char *notice);

/* Sends the template `content` inside the frame that suits the user, and releases `model`.
 * The model has a "title", and may name as its "home" the path of the section that it belongs to.
 * A "stylesheet" or a "script" names a file of its own in static/, without the ending. */
void context_show(const struct context *context, enum http_status status, const char *content, json_t *model);
void context_show_problem(const struct context *context, enum http_status status, const char *title,
                          const char *text);

enum http_status refusal_status(const struct refusal *refusal);
