/* Finding and listing names. */
#pragma once

#include "mds/core/request.h"

handler handle_lookup, handle_list;
