#include "login.h"

#include "appliance/protocol/client.h"
#include "naming.h"

static bool ask_for_session(const char *operation, json_t *arguments, struct refusal *refusal)
{
    json_t *grant = admin_call(operation, arguments, NULL, refusal);

    json_decref(arguments);
    if (!grant)
        return false;
    visit_keep_session(grant);
    json_decref(grant);
    return true;
}

bool login_as(const struct visit *visit, const char *name, const char *password, struct refusal *refusal)
{
    return ask_for_session(
        "session start",
        json_pack("{s:s, s:s, s:s}", "name", name, "password", password, "client", visit->request.client),
        refusal);
}

static bool submit(const struct visit *visit, bool setup, struct refusal *refusal)
{
    const json_t *fields = visit->request.fields;

    if (!setup)
        return login_as(visit, row_text(fields, "name"), row_text(fields, "password"), refusal);
    return ask_for_session(
        "setup start",
        json_pack("{s:s, s:s}", "code", row_text(fields, "code"), "client", visit->request.client), refusal);
}

void login_serve(const struct visit *visit)
{
    struct refusal refusal = {0};
    json_t *state = visit_ask(visit, "setup show", NULL);
    bool setup = row_flag(state, "open");

    json_decref(state);
    if (visit->request.is_post ? submit(visit, setup, &refusal) : visit->session != NULL) {
        visit_redirect("/", NULL);
        return;
    }

    enum http_status status = visit->request.is_post ? refusal_status(&refusal) : HTTP_OK;

    visit_show(visit, status, setup ? "welcome" : "login",
               json_pack("{s:s, s:s, s:o}", "title", setup ? "Welcome" : "Log in", "name",
                         row_text(visit->request.fields, "name"), "error", naming_sentence(refusal.reason)));
}

void login_end(const struct visit *visit)
{
    json_decref(visit_ask(visit, "session end", NULL));
    visit_keep_session(NULL);
    visit_redirect("/login", "You have logged out.");
}
