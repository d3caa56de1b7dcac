/* What heads ask about a file's data: mapping it, and committing what they have written. */
#pragma once

#include "mds/core/request.h"

handler handle_map, handle_seek, handle_commit, handle_punch;
