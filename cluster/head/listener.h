/* Accepting other heads' connections, and handing each to the metadata server that it asks for. */
#pragma once

#include "head/mount/mount.h"

int listener_start(struct head *head, const char *address);
