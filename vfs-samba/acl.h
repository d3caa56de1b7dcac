/* Reading and setting a file's security descriptor. */
#pragma once

#include "share.h"

/* Makes `share->descriptors`. */
int acl_connect(struct share *share);
