#include "login.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/protocol/client.h"
#include "naming.h"
#include "quoting.h"

/* Quoted, it must still fit in a request's header. */
enum { TARGET_MAX = 2000 };

void login_require(void)
{
    const char *asked = getenv("REQUEST_URI");
    json_t *path = json_string("/login");

    if (asked && strcmp(asked, "/") != 0 && strlen(asked) <= TARGET_MAX && request_may_return_to(asked))
        quote_into_query(&path, "next", asked);
    context_redirect(json_string_value(path), NULL);
    json_decref(path);
}

static bool ask_for_session(const char *operation, json_t *arguments, struct refusal *refusal)
{
    json_t *grant = admin_call(operation, arguments, NULL, refusal);

    json_decref(arguments);
    if (!grant)
        return false;
    context_keep_session(grant);
    json_decref(grant);
    return true;
}

bool login_as(const struct context *context, const char *name, const char *password, struct refusal *refusal)
{
    return ask_for_session(
        "session start",
        json_pack("{s:s, s:s, s:s}", "name", name, "password", password, "client", context->request.client),
        refusal);
}

static bool submit(const struct context *context, bool setup, struct refusal *refusal)
{
    const json_t *fields = context->request.fields;

    if (!setup)
        return ask_for_session("session start",
                               json_pack("{s:s, s:s, s:s, s:s}", "name", row_text(fields, "name"), "password",
                                         row_text(fields, "password"), "code", row_text(fields, "code"),
                                         "client", context->request.client),
                               refusal);
    return ask_for_session(
        "setup start",
        json_pack("{s:s, s:s}", "code", row_text(fields, "code"), "client", context->request.client),
        refusal);
}

void login_serve(const struct context *context)
{
    struct refusal refusal = {0};
    json_t *state = context_ask(context, "setup show", NULL);
    bool setup = row_flag(state, "open");
    const char *asked = row_text(context->request.fields, "next");
    const char *next = request_may_return_to(asked) ? asked : "/";

    json_decref(state);
    bool logged_in = context->request.is_post ? submit(context, setup, &refusal) : context->session != NULL;

    if (logged_in) {
        context_redirect(next, NULL);
        return;
    }

    enum http_status status = context->request.is_post ? refusal_status(&refusal) : HTTP_OK;

    context_show(context, status, setup ? "welcome" : "login",
                 json_pack("{s:s, s:s, s:b, s:s, s:o}", "title", setup ? "Welcome" : "Log in", "next", next,
                           "about_code", strcmp(refusal.field, "code") == 0, "name",
                           row_text(context->request.fields, "name"), "error",
                           naming_sentence(refusal.reason)));
}

void login_end(const struct context *context)
{
    json_decref(context_ask(context, "session end", NULL));
    context_keep_session(NULL);
    context_redirect("/login", "You have logged out.");
}
