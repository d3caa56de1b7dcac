/* The source's half of a transfer: the next batch of what differs between two snapshots, at a cost that
 * follows that difference. The caller reads the data, as any client would. */
#pragma once

#include "mds/core/request.h"

handler handle_send;
