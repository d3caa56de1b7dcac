/* The confirmation that a form asks for before it does harm. Every operation that does not only read is first
 * tried as a dry run (appliance/admin/call/preview.h). If that would destroy anything, or change who has
 * access, the page lists it and asks.
 *
 * A yes holds for the list that was shown. If the list has become another meanwhile, the page asks again. */
#pragma once

#include "fields.h"

/* Whether it asks however little would happen, so that a row's button can lead straight to the question. */
bool question_is_certain(const struct operation *operation);

/* Whether the operation may now run with `arguments`. If not, the form has a question or a refusal. */
bool question_is_settled(const struct context *context, struct form *form, json_t *arguments);

/* If the request answers a question, puts back into the form what was typed before it. False, with a refusal,
 * if it is of another session. */
bool question_take_answer(const struct context *context, struct form *form);
