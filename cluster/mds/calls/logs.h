/* The calls with which a living head opens its log, has its entries applied, and closes it. Each may be sent
 * again, to the same effect. */
#pragma once

#include "mds/core/request.h"

handler handle_open_log, handle_apply_log, handle_close_log;
