/* The web admin's one CGI program. lighttpd runs it, unprivileged, for every path but /static. */

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "api.h"
#include "base/memory.h"
#include "dashboard.h"
#include "form.h"
#include "login.h"
#include "naming.h"
#include "sections.h"
#include "wizard.h"

/* What follows `prefix` if the path is it or lies under it; else NULL. */
static const char *under(const char *path, const char *prefix)
{
    size_t length = strlen(prefix);

    return strncmp(path, prefix, length) == 0 && (!path[length] || path[length] == '/') ? path + length
                                                                                        : NULL;
}

static bool serve_account(const struct visit *visit, const char *path)
{
    const struct operation *operation = under(path, "/do") ? naming_operation(under(path, "/do")) : NULL;

    if (under(path, "/setup"))
        return wizard_serve(visit, under(path, "/setup"));
    if (strcmp(path, "/logout") == 0 && visit->request.is_post)
        login_end(visit);
    else if (strcmp(path, "/") == 0 && row_flag(visit->session, "setup"))
        wizard_resume(visit);
    else if (strcmp(path, "/") == 0)
        dashboard_serve(visit);
    else if (operation && form_offered(operation))
        form_serve(visit, operation);
    else
        return sections_serve(visit, path);
    return true;
}

static void serve_browser(struct visit *visit)
{
    const char *path = visit->request.path;
    bool at_login = strcmp(path, "/login") == 0;
    struct refusal refusal = {0};

    if (!visit_identify(visit, &refusal) && !refusal.forbidden)
        visit_show_problem(visit, HTTP_UNAVAILABLE, "This head does not answer", refusal.reason);
    else if (!visit->session && !at_login)
        visit_redirect("/login", NULL);
    else if (visit->request.is_post && !visit_form_is_ours(visit))
        visit_show_problem(visit, HTTP_FORBIDDEN, "Nothing was changed",
                           "The form has expired, or came from another site. Open it again.");
    else if (at_login)
        login_serve(visit);
    else if (!serve_account(visit, path))
        visit_show_problem(visit, HTTP_NOT_FOUND, "No such page", "There is nothing at this address.");
}

int main(void)
{
    json_set_alloc_funcs(memory_new, free); /* or it would leave out what it has no memory for */
    if (sodium_init() < 0)
        return 1;

    struct visit visit = {0};
    enum http_status status = request_read(&visit.request, stdin);
    const char *api_path = under(visit.request.path, "/api");

    if (status != HTTP_OK && api_path)
        api_refuse(status, visit.request.problem, NULL);
    else if (status != HTTP_OK)
        visit_show_problem(&visit, status, "The request cannot be read", visit.request.problem);
    else if (api_path)
        api_serve(&visit, api_path);
    else if (strcmp(visit.request.path, "/metrics") == 0)
        api_serve_metrics(&visit);
    else
        serve_browser(&visit);
    visit_release(&visit);
    return 0;
}
