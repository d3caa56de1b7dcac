#include "form.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/admin/client.h"
#include "appliance/config/words.h"
#include "base/macros.h"
#include "listing.h"
#include "naming.h"
#include "sections.h"

enum { NOTICE_LENGTH_MAX = 200 };

bool form_offered(const struct operation *operation)
{
    return !naming_is_about(operation, "session") && !naming_is_about(operation, "setup");
}

static bool is_consent(const struct operation *operation, const struct parameter *parameter)
{
    return operation->effect == OPERATION_DESTROYS && strcmp(parameter->name, "yes") == 0;
}

/* Options are folded away where the other fields make a whole form without them. */
static bool is_folded(const struct operation *operation, const struct parameter *parameter)
{
    static const char *const first_to_fold[][2] = {
        {"cluster create", "cache-size"}, {"volume create", "layout"},   {"share create", "filesystem"},
        {"alert create", "level"},        {"schedule create", "offset"}, {"quota set", "soft-bytes"},
        {"network create", "gateway"},    {"inspect", "chunk"},
    };

    for (size_t i = 0; i < COUNT_OF(first_to_fold); i++)
        if (strcmp(first_to_fold[i][0], operation->name) == 0)
            return parameter >= operation_parameter(operation, first_to_fold[i][1]);
    return false;
}

json_t *form_view(const struct visit *visit, const struct form *form)
{
    json_t *fields = json_array();
    json_t *more = json_array();
    bool more_open = false;
    bool placed = false;

    parameters_for_each (parameter, form->operation) {
        /* The pages show a job's progress, so nobody need wait for one. */
        if (is_consent(form->operation, parameter) || strcmp(parameter->name, "wait") == 0)
            continue;

        bool folded = is_folded(form->operation, parameter);
        json_t *field = fields_view(visit, form, parameter);
        json_t *repeat = fields_repeat_view(form, parameter);

        more_open |= folded && (*row_text(field, "error") || *row_text(field, "value"));
        placed |= *row_text(field, "error") || *row_text(repeat, "error");
        json_array_append_new(folded ? more : fields, field);
        json_array_append_new(folded ? more : fields, repeat);
    }

    bool edits = strcmp(naming_verb(form->operation), "set") == 0;

    return json_pack(
        "{s:b, s:o, s:o, s:o, s:o, s:o, s:b, s:o}", "downloads", form->operation->file != NULL, "title",
        naming_title(form->operation), "summary", json_sprintf("%s.", form->operation->summary), "submit",
        edits ? json_string("Save") : naming_title(form->operation), "fields", fields, "more", more,
        "more_open", more_open, "problem", naming_sentence(placed ? "" : form->refusal.reason));
}

json_t *form_submit(const struct visit *visit, struct form *form)
{
    json_t *arguments = fields_arguments(form);
    json_t *result =
        arguments ? admin_call(form->operation->name, arguments, visit->token, &form->refusal) : NULL;

    json_decref(arguments);
    return result;
}

enum http_status form_status(const struct form *form)
{
    return *form->refusal.reason ? refusal_status(&form->refusal) : HTTP_OK;
}

static void show(const struct visit *visit, const struct form *form, enum http_status status,
                 const char *content, json_t *view)
{
    const char *home = sections_home(form->operation);

    json_object_update_new(view,
                           json_pack("{s:o, s:o, s:s, s:{s:s, s:s}}", "title", naming_title(form->operation),
                                     "action", naming_path("/do", form->operation), "home", home, "leave",
                                     "href", home, "label", "Cancel"));
    visit_show(visit, status, content, view);
}

/* The manager's own words say what would be lost. What follows their semicolon is advice for the command
 * line. */
static void ask_consent(const struct visit *visit, struct form *form)
{
    json_t *kept = json_array();
    char *advice = strrchr(form->refusal.reason, ';');

    if (advice && strstr(advice, "--yes"))
        memcpy(advice, ".", sizeof ".");
    parameters_for_each (parameter, form->operation) {
        char *value = value_text(json_object_get(form->values, parameter->name));

        if (!is_consent(form->operation, parameter))
            json_array_append_new(kept, json_pack("{s:s, s:s}", "name", parameter->name, "value", value));
        free(value);
    }
    show(visit, form, HTTP_OK, "confirm",
         json_pack("{s:o, s:o}", "loss", naming_sentence(form->refusal.reason), "kept", kept));
}

static void add_part(json_t *parts, const char *name, const json_t *value)
{
    bool nested = json_is_object(value) || json_is_object(json_array_get(value, 0));
    char *text = nested ? json_dumps(value, JSON_INDENT(2)) : value_text(value);

    json_array_append_new(parts, json_pack("{s:o, s:s}", "label", naming_label(name), "text", text));
    free(text);
}

/* A plain message is shown on the operation's own section. Anything more gets a page. */
static void show_result(const struct visit *visit, const struct form *form, json_t *result)
{
    const char *message = row_text(result, "message");
    json_t *parts = json_array();
    json_t *table = NULL;

    if (json_object_get(result, "token"))
        add_part(parts, "token", json_object_get(result, "token"));
    else if (form->operation->columns)
        table = listing_table(visit, form->operation, result);
    else if (!*message)
        add_part(parts, "result", result);
    else if (form->operation->effect == OPERATION_READS || row_flag(result, "failed") ||
             strlen(message) > NOTICE_LENGTH_MAX)
        add_part(parts, "report", json_object_get(result, "message"));

    if (table || json_array_size(parts))
        show(visit, form, HTTP_OK, "result",
             json_pack("{s:s, s:b, s:o?, s:O}", "none", "There are none.", "failed",
                       row_flag(result, "failed"), "table", table, "parts", parts));
    else
        visit_redirect(sections_home(form->operation), message);
    json_decref(parts);
}

/* Without consent a destructive operation does nothing, so it can be asked at once what it would destroy. */
static bool asks_at_once(const struct form *form)
{
    parameters_for_each (parameter, form->operation)
        if (parameter->required && !*row_text(form->values, parameter->name))
            return false;
    return form->operation->effect == OPERATION_DESTROYS && naming_acts_on_one(form->operation);
}

void form_serve(const struct visit *visit, const struct operation *operation)
{
    struct form form = {.operation = operation, .values = visit->request.fields};
    json_t *result = NULL;

    if (!visit->request.is_post && !visit_may_run(visit, operation)) {
        visit_show_problem(visit, HTTP_FORBIDDEN, "Not allowed", "Your account may only look.");
        return;
    }
    if (!visit->request.is_post) {
        json_object_del(form.values, "yes");
        fields_recall(visit, &form);
    }
    if (visit->request.is_post || asks_at_once(&form))
        result = form_submit(visit, &form);

    if (result && operation->file)
        response_file(operation->file, json_string_value(result));
    else if (result)
        show_result(visit, &form, result);
    else if (refusal_asks_consent(&form.refusal))
        ask_consent(visit, &form);
    else
        show(visit, &form, form_status(&form), "form", form_view(visit, &form));
    json_decref(result);
}
