/* What lies between two states of the configuration, as their verbatim exports (export.h) tell them.
 *
 * A state is an object: heading, as "user ann" -> key -> its value as text. A change is a row with "heading",
 * "kind", "name", and the section "before" and "after"; one that is added or removed lacks one of those.
 */
#pragma once

#include "appliance/config/config.h"

/* Each returns a new value. */
json_t *state_read(const char *export);
json_t *state_of(const json_t *settings);
json_t *changes_between(const json_t *before, const json_t *after);

/* The verbatim export. Free it. */
char *state_write(const json_t *state);

/* Whether a change sets `key` to another value. A key that only one release's export has does not count. */
bool change_touches(const json_t *change, const char *key);

/* Whether `changes` can be taken back from `state` without taking back a later change too. */
bool changes_reversible(const json_t *changes, const json_t *state, struct refusal *refusal);
void changes_reverse(const json_t *changes, json_t *state);
