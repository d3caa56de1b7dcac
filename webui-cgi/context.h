/* A request together with who makes it: what every page starts from.
 *
 * The CGI decides nothing about rights. It passes the visitor's token on, and lernas-manager judges it.
 */
#pragma once

#include "appliance/config/rows.h"
#include "appliance/protocol/operations.h"
#include "request.h"

struct visit {
    struct request request;
    char *token;     /* from the session cookie, or NULL */
    json_t *session; /* {"account", "read_only"} once the manager has accepted the token */
};

/* Asks the manager whose session this is. False if it is nobody's. */
bool visit_identify(struct visit *visit, struct refusal *refusal);
void visit_release(struct visit *visit);

/* The token in the session cookie, or NULL. Free it. */
char *visit_cookie_token(void);

/* Keeps the session that the manager granted in the browser; NULL forgets it. */
void visit_keep_session(const json_t *grant);

/* Whether a POST comes from a form that was served to this browser. */
bool visit_form_is_ours(const struct visit *visit);

bool visit_may_run(const struct visit *visit, const struct operation *operation);

/* The result of an operation without arguments, or NULL. `refusal` may be NULL. */
json_t *visit_ask(const struct visit *visit, const char *operation, struct refusal *refusal);

/* Sends the browser to `path`, where `notice` is shown once. */
void visit_redirect(const char *path, const char *notice);

/* Sends the template `content` inside the frame that suits the visitor, and releases `view`.
 * The view has a "title", and may name as its "home" the path of the section that it belongs to. */
void visit_show(const struct visit *visit, enum http_status status, const char *content, json_t *view);
void visit_show_problem(const struct visit *visit, enum http_status status, const char *title,
                        const char *text);

enum http_status refusal_status(const struct refusal *refusal);
