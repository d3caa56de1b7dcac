/* The handlers of clients' calls, by the file that has them. core/request.h tells how one is run. */
#pragma once

#include "mds/core/request.h"

/* attributes.c */
handler handle_acquire, handle_permit, handle_setattr, handle_set_acl, handle_set_xattr;
/* lookup.c */
handler handle_lookup, handle_list;
/* names.c */
handler handle_create, handle_link, handle_remove, handle_rename;
/* streams.c */
handler handle_streams;
/* commits.c */
handler handle_map, handle_seek, handle_commit, handle_punch;
/* space.c */
handler handle_usage, handle_grant_space, handle_return_space, handle_fenced, handle_place;
/* transactions.c */
handler handle_clone_range, handle_transact;
