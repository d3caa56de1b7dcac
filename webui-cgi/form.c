#include "form.h"

#include <stdlib.h>
#include <string.h>

#include "advice.h"
#include "appliance/config/names.h"
#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "listing.h"
#include "naming.h"
#include "path_fields.h"
#include "question.h"
#include "quoting.h"
#include "sections.h"

enum { NOTICE_LENGTH_MAX = 200 };

bool form_offered(const struct operation *operation)
{
    return !naming_is_about(operation, "session") && !naming_is_about(operation, "setup") &&
           !naming_is_one_of(operation->name, "totp enrol,totp confirm,totp renew");
}

/* Options are folded away where the other fields make a whole form without them. */
static bool is_folded(const struct operation *operation, const struct parameter *parameter)
{
    static const char *const first_to_fold[][2] = {
        {"cluster create", "cache-size"}, {"volume create", "domains"},  {"share create", "filesystem"},
        {"alert create", "level"},        {"schedule create", "offset"}, {"quota set", "soft-bytes"},
        {"network create", "gateway"},    {"inspect", "chunk"},          {"export add", "all-squash"},
    };

    for (size_t i = 0; i < COUNT_OF(first_to_fold); i++)
        if (strcmp(first_to_fold[i][0], operation->name) == 0)
            return parameter >= operation_parameter(operation, first_to_fold[i][1]);
    return false;
}

static bool has_error(const json_t *field)
{
    return json_is_object(json_object_get(field, "error"));
}

json_t *form_model(const struct context *context, const struct form *form)
{
    json_t *fields = json_array();
    json_t *more = json_array();
    bool more_open = false;
    bool placed = false;

    parameters_for_each (parameter, form->operation) {
        /* Consent is asked for afterwards. The pages show a job's progress, so nobody need wait for one. */
        if (strcmp(parameter->name, "yes") == 0 || strcmp(parameter->name, "wait") == 0)
            continue;

        bool folded = is_folded(form->operation, parameter);
        json_t *field = fields_model(context, form, parameter);
        json_t *repeat = fields_repeat_model(form, parameter);

        more_open |= folded && (has_error(field) || *row_text(field, "value"));
        placed |= has_error(field) || has_error(repeat);
        json_array_append_new(folded ? more : fields, field);
        json_array_append_new(folded ? more : fields, repeat);
    }

    bool edits = strcmp(naming_verb(form->operation), "set") == 0;

    return json_pack("{s:b, s:b, s:o, s:o, s:o, s:o, s:o, s:b, s:o}", "picks",
                     path_fields_has_any(form->operation), "downloads", form->operation->file != NULL,
                     "title", naming_title(form->operation), "summary",
                     json_sprintf("%s.", form->operation->summary), "submit",
                     edits ? json_string("Save") : naming_title(form->operation), "fields", fields, "more",
                     more, "more_open", more_open, "problem",
                     advice_model(placed ? "" : form->refusal.reason, form->operation, form->values));
}

json_t *form_submit(const struct context *context, struct form *form)
{
    json_t *arguments = question_take_answer(context, form) ? fields_arguments(form) : NULL;
    json_t *result = NULL;

    if (arguments && fields_are_untouched(form))
        result = json_pack("{s:s}", "message", "nothing was changed");
    else if (arguments && question_is_settled(context, form, arguments))
        result = admin_call(form->operation->name, arguments, context->token, &form->refusal);
    json_decref(arguments);
    return result;
}

enum http_status form_status(const struct form *form)
{
    return *form->refusal.reason ? refusal_status(&form->refusal) : HTTP_OK;
}

/* The page that the form was opened from. */
static const char *way_back(const struct form *form)
{
    const char *back = row_text(form->values, "back");

    return request_may_return_to(back) ? back : sections_home(form->operation);
}

static void show(const struct context *context, const struct form *form, enum http_status status,
                 const char *content, json_t *model)
{
    const char *home = sections_home(form->operation);
    const char *back = way_back(form);
    json_t *action = naming_path("/do", form->operation);

    if (back != home)
        quote_into_query(&action, "back", back);
    json_object_update_new(model,
                           json_pack("{s:s, s:O?, s:o, s:o, s:s, s:{s:s, s:s}}", "back", back, "reconnect",
                                     form->reconnect, "title", naming_title(form->operation), "action",
                                     action, "home", home, "leave", "href", back, "label", "Cancel"));
    context_show(context, status, content, model);
}

static void add_part(json_t *parts, const char *name, const json_t *value)
{
    bool nested = json_is_object(value) || json_is_object(json_array_get(value, 0));
    char *text = nested ? json_dumps(value, JSON_INDENT(2)) : value_text(value);

    json_array_append_new(parts, json_pack("{s:o, s:s}", "label", naming_label(name), "text", text));
    free(text);
}

/* The message has the key as its last line. */
json_t *form_recovery_key_parts(const json_t *result)
{
    const char *message = row_text(result, "message");
    json_t *report = json_stringn(message, (size_t)(strrchr(message, '\n') - message));
    json_t *parts = json_array();

    add_part(parts, "report", report);
    add_part(parts, "recovery_key", json_object_get(result, "recovery_key"));
    json_decref(report);
    return parts;
}

/* A plain message is shown on the operation's own section. Anything more gets a page. */
static void show_result(const struct context *context, const struct form *form, json_t *result)
{
    const char *message = row_text(result, "message");
    json_t *parts = json_array();
    json_t *table = NULL;

    if (json_object_get(result, "recovery_key"))
        value_replace(&parts, form_recovery_key_parts(result));
    else if (json_object_get(result, "token"))
        add_part(parts, "token", json_object_get(result, "token"));
    else if (form->operation->columns)
        table = listing_table(context, form->operation, result);
    else if (!*message)
        add_part(parts, "result", result);
    else if (form->operation->effect == OPERATION_READS || row_flag(result, "failed") || form->reconnect ||
             strlen(message) > NOTICE_LENGTH_MAX)
        add_part(parts, "report", json_object_get(result, "message"));

    if (table || json_array_size(parts))
        show(context, form, HTTP_OK, "result",
             json_pack("{s:s, s:b, s:o?, s:O}", "none", "There are none.", "failed",
                       row_flag(result, "failed"), "table", table, "parts", parts));
    else if (advice_may_quote_files(form->operation) || path_fields_has_any(form->operation))
        context_redirect(way_back(form), message);
    else
        context_redirect_advising(way_back(form), message);
    json_decref(parts);
}

static bool is_filled_in(const struct form *form)
{
    parameters_for_each (parameter, form->operation)
        if (parameter->required && !*row_text(form->values, parameter->name))
            return false;
    return true;
}

/* A list may be of any length, so it is shown as a section's are, in pages. */
static bool show_list(const struct context *context, const struct form *form)
{
    const struct operation *list = form->operation;

    if (list->effect != OPERATION_READS || !list->columns || !is_filled_in(form) ||
        !(context->request.is_post || row_is(form->values, "list", list->name)))
        return false;
    show(context, form, HTTP_OK, "listing",
         listing_model(context, &(struct listing_spec){list->name, list->summary, NULL, LISTING_FILTERED}));
    return true;
}

/* An operation that always asks for confirmation is safe to submit, so a row's button skips its form. */
static bool asks_at_once(const struct form *form)
{
    return is_filled_in(form) && question_is_certain(form->operation) && naming_acts_on_one(form->operation);
}

/* A Pick button was pressed. If that cannot be followed yet, the form says why. Nothing runs either way. */
static bool send_to_picker(const struct context *context, struct form *form)
{
    if (!context->request.is_post || !json_object_get(form->values, "pick"))
        return false;

    json_t *address = path_fields_picker(form);

    if (address)
        context_redirect(json_string_value(address), NULL);
    else
        show(context, form, form_status(form), "form", form_model(context, form));
    json_decref(address);
    return true;
}

void form_serve(const struct context *context, const struct operation *operation)
{
    struct form form = {.operation = operation, .values = context->request.fields};
    json_t *result = NULL;

    if (!context->request.is_post && !context_may_run(context, operation)) {
        context_show_problem(context, HTTP_FORBIDDEN, "Not allowed", "Your account may only look.");
        return;
    }
    if (context->request.is_post)
        path_fields_recall(&form);
    else
        path_fields_remember(&form);
    if (send_to_picker(context, &form) || show_list(context, &form))
        return;
    if (!context->request.is_post) {
        json_object_del(form.values, "yes");
        json_object_del(form.values, "envelope");
        fields_prefill(context, &form);
    }
    if (context->request.is_post || asks_at_once(&form))
        result = form_submit(context, &form);

    if (result && operation->file)
        response_file(operation->file, json_string_value(result));
    else if (result)
        show_result(context, &form, result);
    else if (form.question)
        show(context, &form, HTTP_OK, "confirm", form.question);
    else
        show(context, &form, form_status(&form), "form", form_model(context, &form));
    json_decref(form.reconnect);
    json_decref(result);
}
