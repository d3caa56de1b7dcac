/* Changing a file's size, and punching holes in it. Both are stable when they return. */
#pragma once

#include "head/mount/mount.h"
#include "rpc/local.h"

int file_resize(struct mount *mount, const wire_access *access);
int file_punch(struct mount *mount, const wire_access *access);
