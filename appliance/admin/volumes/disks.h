/* Disks: those that this head can see, and those that a volume is made of. */
#pragma once

#include "appliance/admin/call/call.h"

/* What a disk "holds" whose key the cluster lacks. */
#define LOCKED_VOLUME "an encrypted lernas volume"

/* The disks of a row of "filesystems", as a new list: number, name, the last path, serial, in_sight,
 * bytes, bytes_used, domain, state, and the heads for which it is slow or unreachable. It never waits. */
json_t *disks_of(const json_t *filesystem);

/* The row of "filesystems" for the volume that an argument names; and its disks, as its metadata server tells
 * them. NULL, having refused. */
const json_t *disks_find_volume(struct call *call, const char *parameter);
const json_t *disks_of_volume(struct call *call, const char *parameter);
/* call_request, to that volume. */
json_t *disks_ask_volume(struct call *call, const char *parameter, json_t *request);

/* Those of the volume that "name" names, with their paths, if all work and this head sees them; else NULL,
 * having refused. */
json_t *disks_all_in_sight(struct call *call);
const json_t *disks_first_plain(const json_t *disks);

/* A disk has many paths, so this compares what they lead to. */
bool disks_same(const char *a, const char *b);

/* For a disk with that filesystem's label: false only if it is known to have left the volume. */
bool disks_still_in_use(struct call *call, const json_t *filesystem, const char *path);

/* The answer to "disk list", which lasts as long as the call; and a new row of it for one path. */
json_t *disks_list(struct call *call);
json_t *disks_probe(const char *path);

/* The one of those that `word` names, by any of its paths or by its number; or NULL. */
json_t *disks_find(const json_t *disks, const char *word);

/* Refuses, blaming `field`, a path that no volume could take. */
bool disks_check_new(struct call *call, const char *path, const char *field);

/* Edits the configuration so that every head looks for labels on `paths`. */
bool disks_make_known(struct call *call, const json_t *paths);
bool disks_is_known(struct call *call, const char *path);

/* Those of the argument "disk-patterns", or else the cluster's. */
const json_t *disks_patterns(const struct call *call);
