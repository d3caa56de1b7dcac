/* Refusals between a head and its server that no errno value fits. Each travels as one that the server uses
 * for nothing else.
 */
#pragma once

#include <errno.h>

enum {
    /* Of a commit: its chunk has lost every copy of a column, so the blocks are to be written elsewhere. */
    ERROR_CHUNK_LOST = EREMOTEIO,
    /* Of a clone: the next bytes cannot share blocks, and are to be copied. */
    ERROR_MUST_COPY = EMEDIUMTYPE,
};
