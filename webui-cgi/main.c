/* The web admin's one CGI program. lighttpd runs it, unprivileged, for every path but /static. */

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "api.h"
#include "base/memory.h"
#include "dashboard.h"
#include "form.h"
#include "login.h"
#include "login_factor.h"
#include "naming.h"
#include "section_page.h"
#include "wizard.h"

/* What follows `prefix` if the path is it or lies under it; else NULL. */
static const char *under(const char *path, const char *prefix)
{
    size_t length = strlen(prefix);

    return strncmp(path, prefix, length) == 0 && (!path[length] || path[length] == '/') ? path + length
                                                                                        : NULL;
}

/* A form is at /do/share/create, and also at /do?op=share+create. */
static const struct operation *operation_at(const struct context *context, const char *path)
{
    const char *rest = under(path, "/do");

    if (!rest)
        return NULL;
    return *rest ? naming_operation(rest)
                 : operation_find(operations, row_text(context->request.fields, "op"));
}

static bool serve_account(const struct context *context, const char *path)
{
    const struct operation *operation = operation_at(context, path);
    const struct section *section = sections_find(path);

    if (under(path, "/setup"))
        return wizard_serve(context, under(path, "/setup"));
    if (strcmp(path, "/logout") == 0 && context->request.is_post)
        login_end(context);
    else if (strcmp(path, "/second-factor") == 0 && !row_flag(context->session, "setup"))
        login_factor_serve(context);
    else if (strcmp(path, "/") == 0 && row_flag(context->session, "setup"))
        wizard_resume(context);
    else if (strcmp(path, "/") == 0)
        dashboard_serve(context);
    else if (operation && form_offered(operation))
        form_serve(context, operation);
    else if (section && section->serve)
        section->serve(context, section);
    else if (section)
        section_page_serve(context, section);
    else
        return false;
    return true;
}

static void serve_browser(struct context *context)
{
    const char *path = context->request.path;
    bool at_login = strcmp(path, "/login") == 0;
    struct refusal refusal = {0};

    if (!context_identify(context, &refusal) && !refusal.forbidden)
        context_show_problem(context, HTTP_UNAVAILABLE, "This head does not answer", refusal.reason);
    else if (!context->session && !at_login)
        login_require();
    else if (context->request.is_post && !context_form_is_ours(context))
        context_show_problem(context, HTTP_FORBIDDEN, "Nothing was changed",
                             "The form has expired, or came from another site. Open it again.");
    else if (at_login)
        login_serve(context);
    else if (!serve_account(context, path))
        context_show_problem(context, HTTP_NOT_FOUND, "No such page", "There is nothing at this address.");
}

int main(void)
{
    json_set_alloc_funcs(memory_new, free); /* or it would leave out what it has no memory for */
    if (sodium_init() < 0)
        return 1;

    struct context context = {0};
    enum http_status status = request_read(&context.request, stdin);
    const char *api_path = under(context.request.path, "/api");

    if (status != HTTP_OK && api_path)
        api_refuse(status, context.request.problem, NULL);
    else if (status != HTTP_OK)
        context_show_problem(&context, status, "The request cannot be read", context.request.problem);
    else if (api_path)
        api_serve(&context, api_path);
    else if (strcmp(context.request.path, "/metrics") == 0)
        api_serve_metrics(&context);
    else
        serve_browser(&context);
    context_release(&context);
    return 0;
}
