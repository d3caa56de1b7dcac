/* Changes to files' data that the server makes itself, having taken the blocks from every head: sharing a
 * range of one file with another, and the transactions of liblernas. */
#pragma once

#include "mds/core/request.h"

handler handle_clone_range, handle_transact;
