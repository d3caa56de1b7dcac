/* An operation's parameters as the fields of a form, and back. */
#pragma once

#include "context.h"

struct form {
    const struct operation *operation;
    json_t *values;         /* by parameter, as typed; under "was.NAME", what an edited thing had before */
    struct refusal refusal; /* of the last attempt, if there was one */
    json_t *question;       /* the model of what must be answered first (question.h), or NULL */
    json_t *reconnect;      /* the model of where the browser must go on (reconnect.h), or NULL */
};

/* The model for templates/field.html. */
json_t *fields_model(const struct context *context, const struct form *form,
                     const struct parameter *parameter);

/* The model of a second field for a new password, or NULL if the parameter is none. */
json_t *fields_repeat_model(const struct form *form, const struct parameter *parameter);

/* Fills in the values that the thing to be edited has now, where the address gave none. */
void fields_prefill(const struct context *context, struct form *form);

/* Whether the field holds anything else than the setting that it was filled in with, or than nothing. */
bool fields_is_edited(const struct form *form, const struct parameter *parameter);

/* Whether it was filled in with a thing's settings, and has come back as it was. */
bool fields_are_untouched(const struct form *form);

/* The arguments for the manager, or NULL with a refusal. What was left as it was is left out, so that
 * two administrators who edit different settings do not undo each other's work. */
json_t *fields_arguments(struct form *form);
