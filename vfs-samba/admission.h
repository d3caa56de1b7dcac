/* Has Samba follow what the core says of a user: the share's gate, and Windows' privileges. */
#pragma once

#include "share.h"

/* Before each open, since Samba forgets it when a session is renewed. It sets `share->create.backs_up`. */
int admission_apply(struct share *share, bool means_to_back_up);

/* For a durable handle that comes back, which keeps its rights whatever the file's ACL has become: -EACCES if
 * the gate no longer leaves them. */
int admission_check_handle(struct share *share, uint32_t access_mask);

/* Whether the share hides from the caller what it may not read. */
bool admission_hides_names(struct share *share);
