/* The trace: a line in the log for each step of a request, under an id that travels with it. */
#pragma once

#include <inttypes.h>

#include "base/log.h"
#include "base/loop.h"

#define trace(format, ...)                                                                     \
    do {                                                                                       \
        if (request_context()->trace)                                                          \
            log_info("trace %016" PRIx64 " " format, request_context()->trace, ##__VA_ARGS__); \
    } while (0)
