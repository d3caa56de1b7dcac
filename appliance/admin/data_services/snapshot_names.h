/* The names of snapshots that the manager takes unasked. */
#pragma once

enum { STAMPED_NAME_MAX = 64 };

/* The prefix, then the present time in UTC. Returns `name`. */
const char *snapshot_name_stamped(const char *prefix, char name[STAMPED_NAME_MAX]);
