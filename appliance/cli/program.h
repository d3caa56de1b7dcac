/* What a program tells the command line and the help about itself. */
#pragma once

#include "appliance/protocol/operations.h"

struct program {
    const char *name;    /* as typed: "lernas", "lernas lab" */
    const char *summary; /* a paragraph */
    const struct operation *operations;
    const char *extra_word; /* one more first word, which main() handles itself; or NULL */
    const char *extra_summary;
};
