/* The names of the ids that own files, as this head's system knows them: the cluster's users, and its
 * domain's. A domain may be slow to answer, so each of these gives up the lock meanwhile. */
#pragma once

#include "appliance/admin/call/call.h"

/* By `name`, or if that is NULL by `*id`. Returns the name, for the caller to free, or NULL. */
char *owner_look_up(bool is_group, const char *name, uint64_t *id);

/* The name, or else the number, as text. */
json_t *owner_name(bool group, int64_t id);
/* The same for a long list, in which a few own nearly all. The object `names` remembers them, and owns the
 * result. */
json_t *owner_name_remembered(json_t *names, bool group, int64_t id);

/* Puts the id that the argument "user" or "group" names, by name or by number, into `request`. */
bool owner_pass(struct call *call, json_t *request, const char *parameter);
