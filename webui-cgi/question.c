#include "question.h"

#include <ctype.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "advice.h"
#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "choices.h"
#include "form_state.h"
#include "naming.h"
#include "reconnect.h"

bool question_is_certain(const struct operation *operation)
{
    return operation_parameter(operation, "yes") ||
           (naming_is_about(operation, "config") && operation->effect != OPERATION_READS && !operation->file);
}

static json_t *dry_run(const struct context *context, struct form *form, json_t *arguments)
{
    json_t *trial = json_copy(arguments);

    json_object_del(trial, "yes");
    json_object_set_new(trial, "dry-run", json_true());

    json_t *answer = admin_call(form->operation->name, trial, context->token, &form->refusal);
    json_t *effects = json_incref(json_object_get(answer, "effects"));

    json_decref(answer);
    json_decref(trial);
    return effects;
}

/* Files and clients come and go while the question is read, so of a count only its power of two matters. */
static json_t *fingerprint_of(const json_t *effects)
{
    crypto_generichash_state state;
    uint8_t hash[crypto_generichash_BYTES_MIN];
    char text[2 * sizeof hash + 1];

    crypto_generichash_init(&state, NULL, 0, sizeof hash);
    rows_for_each (effect, effects) {
        uint8_t magnitude = (uint8_t)__builtin_clzl((uint64_t)row_number(effect, "count") | 1);

        crypto_generichash_update(&state, &magnitude, 1);
        for (const char *at = row_text(effect, "what"); *at; at++)
            if (!isdigit((unsigned char)*at))
                crypto_generichash_update(&state, (const uint8_t *)at, 1);
    }
    crypto_generichash_final(&state, hash, sizeof hash);
    return json_string(sodium_bin2hex(text, sizeof text, hash, sizeof hash));
}

static json_t *groups_model(const struct form *form, const json_t *effects)
{
    static const char *const kinds[][3] = {
        {"destroys", "This destroys, for good:", "bad"},
        {"cuts off", "This cuts off:", "warning"},
        {"admits", "This lets in:", "warning"},
        {"changes", "This changes:", "plain"},
    };
    json_t *groups = json_array();

    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        json_t *items = json_array();

        rows_for_each (effect, effects)
            if (row_is(effect, "kind", kinds[i][0]))
                json_array_append_new(items,
                                      advice_model(row_text(effect, "what"), form->operation, form->values));
        if (json_array_size(items))
            json_array_append_new(groups, json_pack("{s:s, s:s, s:O}", "heading", kinds[i][1], "tone",
                                                    kinds[i][2], "items", items));
        json_decref(items);
    }
    return groups;
}

/* What was asked for, less secrets and documents. */
static json_t *request_model(const struct context *context, const struct form *form, const json_t *arguments)
{
    json_t *lines = json_array();

    parameters_for_each (parameter, form->operation) {
        const json_t *value = json_object_get(arguments, parameter->name);

        if (!value || parameter->type == PARAMETER_SECRET || parameter->type == PARAMETER_DOCUMENT ||
            strcmp(parameter->name, "yes") == 0)
            continue;

        json_t *label = choices_label(context, form, parameter);
        char *text = value_text(label ? label : value);

        json_decref(label);
        json_array_append_new(lines,
                              json_pack("{s:o, s:s}", "label", naming_field(form->operation, parameter->name),
                                        "text", *text ? text : "(none)"));
        free(text);
    }
    return lines;
}

/* Without consent, a destructive operation only says in one sentence what it would destroy. What follows
 * the semicolon is how to give consent on the command line. */
static json_t *loss_model(const struct context *context, const struct form *form, json_t *arguments)
{
    struct refusal refusal = {0};
    json_t *unconsented = json_copy(arguments);

    json_object_del(unconsented, "yes");
    if (form->operation->effect == OPERATION_DESTROYS)
        json_decref(admin_call(form->operation->name, unconsented, context->token, &refusal));
    json_decref(unconsented);
    if (!refusal_asks_consent(&refusal))
        return json_null();

    char *advice = strrchr(refusal.reason, ';');

    if (advice && strstr(advice, "--yes"))
        memcpy(advice, ".", sizeof ".");

    json_t *sentence = naming_sentence(refusal.reason);
    json_t *model = advice_model(json_string_value(sentence), form->operation, form->values);

    json_decref(sentence);
    return model;
}

static json_t *encrypt_values(const struct context *context, const struct form *form)
{
    static const char *const of_one_request[] = {"csrf", "yes", "shown", "envelope"};
    json_t *values = json_copy(form->values);

    for (size_t i = 0; i < COUNT_OF(of_one_request); i++)
        json_object_del(values, of_one_request[i]);

    json_t *state = form_state_encrypt(context, form->operation, values);

    json_decref(values);
    return state;
}

static bool does_harm(const json_t *effects)
{
    return rows_find(effects, "kind", "destroys") || rows_find(effects, "kind", "cuts off") ||
           rows_find(effects, "kind", "admits");
}

bool question_is_settled(const struct context *context, struct form *form, json_t *arguments)
{
    if (form->operation->effect == OPERATION_READS)
        return true;

    json_t *effects = dry_run(context, form, arguments);

    if (!effects)
        return false;
    form->reconnect = reconnect_model(context, form->operation, arguments, effects);

    json_t *fingerprint = fingerprint_of(effects);
    bool consents = *row_text(form->values, "yes");
    bool outdated =
        *row_text(form->values, "shown") && !json_equal(fingerprint, json_object_get(form->values, "shown"));
    bool asks = question_is_certain(form->operation) || does_harm(effects) || form->reconnect;

    if (asks && (!consents || outdated))
        form->question = json_pack(
            "{s:b, s:o, s:o, s:o, s:O?, s:O, s:o, s:o}", "outdated", outdated, "loss",
            loss_model(context, form, arguments), "request", request_model(context, form, arguments),
            "groups", groups_model(form, effects), "reconnect", form->reconnect, "shown", fingerprint,
            "envelope", encrypt_values(context, form), "consent", naming_title(form->operation));
    json_decref(fingerprint);
    json_decref(effects);
    return !form->question;
}

bool question_take_answer(const struct context *context, struct form *form)
{
    if (!json_object_get(form->values, "envelope"))
        return true;

    json_t *typed = form_state_decrypt(context, form->operation, row_text(form->values, "envelope"));

    if (!typed) {
        refusal_fill(&form->refusal, NULL, "the question has expired, and nothing was changed");
        form->refusal.misuse = true;
        return false;
    }
    json_object_update_new(form->values, typed);
    return true;
}
