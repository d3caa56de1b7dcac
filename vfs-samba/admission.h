/* Has Samba follow what the core says of a user: the share's gate, and Windows' privileges. */
#pragma once

#include "share.h"

/* Before each open, since Samba forgets it when a session is renewed. It sets `share->create.backs_up`. */
int admission_apply(struct share *share, bool means_to_back_up);
