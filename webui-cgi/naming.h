/* How the names in the table of operations appear in addresses and on pages. */
#pragma once

#include "appliance/protocol/operations.h"

/* "/do" and "share create" give "/do/share/create". */
json_t *naming_path(const char *prefix, const struct operation *operation);

/* The operation at "/share/create", or NULL. */
const struct operation *naming_operation(const char *path);

/* The id of a list's part of a page: "share-list". */
json_t *naming_anchor(const struct operation *list);

/* Whether the word is among `words`, given as "up,down". */
bool naming_is_one_of(const char *word, const char *words);

/* "share create" is about the noun "share", and its verb is "create". An operation of one word is both. */
bool naming_is_about(const struct operation *operation, const char *noun);
const char *naming_verb(const struct operation *operation);

/* The operation that lists the things that this one is about, or NULL. */
const struct operation *naming_list_of(const struct operation *operation);

/* Whether it adds a thing to that list; and whether its first parameter names a thing in it. */
bool naming_creates(const struct operation *operation);
bool naming_acts_on_one(const struct operation *operation);

/* Whether it has a button above the list; a few have one on each row as well. */
bool naming_acts_on_list(const struct operation *operation);

/* Whether the parameter is one of those that say which row it acts on. */
bool naming_is_key(const struct operation *operation, const struct parameter *parameter);

/* If operations call the list's rows by a number: the columns by which people know them. Else NULL. */
const char *naming_row_columns(const struct operation *list);

/* "smb-signing" gives "SMB signing"; "share set" gives the title "Edit share" and the button "Edit". */
json_t *naming_label(const char *name);
json_t *naming_title(const struct operation *operation);
json_t *naming_button(const struct operation *operation);

/* The label of a parameter's field. `operation` may be NULL. */
json_t *naming_field(const struct operation *operation, const char *parameter);

/* The text, beginning with a capital; so not for one that may begin with a name or a path. NULL gives "". */
json_t *naming_sentence(const char *text);

const char *naming_type(enum parameter_type type);
