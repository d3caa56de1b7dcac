/* Reading and setting a file's attributes, its ACL and its extended attributes. */
#pragma once

#include "mds/core/request.h"

handler handle_acquire, handle_permit, handle_setattr, handle_set_acl, handle_set_xattr;
