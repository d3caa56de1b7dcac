/* The ids of users and groups. Files outlive their owners, so:
 *
 * OWNERID1. Whenever an id loses its owner, the table "retired_ids" notes whose it was. Triggers do that, so
 *           it holds for every release's changes.
 * OWNERID2. A retired id is never chosen. It is given only to its former owner's name, or when an
 *           administrator says that it is to be reused.
 */
#pragma once

#include "appliance/config/config.h"

enum id_kind { ID_USER, ID_GROUP, ID_KINDS };

struct id_words {
    const char *owner; /* "user" */
    const char *table; /* "users" */
    const char *id;    /* "uid" */
};

extern const struct id_words id_words[ID_KINDS];

/* A list of the next `count` ids that nobody has or had, and that are not a domain's or the "id" of a row of
 * `reserved`. They are never chosen again. The list lasts until the configuration is closed. */
json_t *ids_choose(struct config *config, enum id_kind kind, const json_t *reserved, size_t count);

/* Has later choices start above the ids in use. The gaps in an imported file may be deleted users'. */
bool ids_pass_over_gaps(struct config *config, struct refusal *refusal);

/* Refuses an id that has gone to another name since the settings were `before`. */
bool ids_check(struct config *config, const json_t *before, struct refusal *refusal);

/* Forgets the former owners of the ids that are in use. */
bool ids_allow_reuse(struct config *config, struct refusal *refusal);

/* A row for each id that is in use and was once retired under the same name, or else under another: "name",
 * "id" and "former". */
json_t *ids_revived(struct config *config, enum id_kind kind);
json_t *ids_inherited(struct config *config, enum id_kind kind);
