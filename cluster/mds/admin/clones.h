/* Cloning a file or a tree. The copy is made from a snapshot, in steps, below an orphan; and gets its name
 * last. So it is of one instant, appears whole, and is reaped if the server is lost. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_clone;
