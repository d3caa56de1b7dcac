/* What a check has found. All zeros is a clean report. */
#pragma once

#include "base/bytes.h"

enum { REPORT_LINES_MAX = 100 };

struct report {
    unsigned faults;
    struct bytes text; /* a line for each of the first faults */
};

#define report_fault(report, format, ...)                             \
    do {                                                              \
        if ((report)->faults++ < REPORT_LINES_MAX)                    \
            bytes_print(&(report)->text, format "\n", ##__VA_ARGS__); \
    } while (0)
