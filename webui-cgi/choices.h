/* The things that a field can name, so that people choose a share, a user or a lock instead of typing its
 * name or its number. */
#pragma once

#include "fields.h"

struct choices {
    bool has_default; /* the first option, which is chosen until another is */
    json_t *options;  /* {value, label} of each; perhaps none */
    bool are_hints; /* other values are right too: a domain's users, or the rest of a list that is too long */
    bool are_numbered; /* the values mean nothing to people, who go by the labels */
};

/* Release `options`. */
struct choices choices_of(const struct context *context, const struct form *form,
                          const struct parameter *parameter);

/* The same for a field that cannot be changed: none, or if it holds a number, the one thing. */
struct choices choices_of_fixed(const struct context *context, const struct form *form,
                                const struct parameter *parameter);

/* What people call the thing that the field names by a number; NULL for any other field. */
json_t *choices_label(const struct context *context, const struct form *form,
                      const struct parameter *parameter);

/* {value, label, chosen} for a menu that narrows a list to a share. */
json_t *choices_of_shares(const struct context *context, const char *chosen);
