/* Windows security descriptors, kept as the core's ACL. Samba's own code for NFSv4 ACLs maps SIDs and
 * flags. */
#pragma once

#include "share.h"

/* Makes `share->acl`, from the share's nfs4:* settings. -EINVAL if those are wrong. */
int acl_connect(struct share *share);
