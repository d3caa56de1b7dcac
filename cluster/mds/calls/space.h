/* Space for the heads: granting chunks, and taking them back. */
#pragma once

#include "mds/core/request.h"

handler handle_usage, handle_grant_space, handle_return_space, handle_fenced, handle_place;
