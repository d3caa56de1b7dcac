/* Which reads and writes the file audit has lately been told of, so that a stream of them is one entry a
 * minute. Any thread may use it. A collision or a race only repeats an entry. All zeros is ready for use. */
#pragma once

#include "rpc/codec.h"

enum { RECENT_DEEDS = 4096 };

struct recent_deeds {
    _Atomic uint64_t slots[RECENT_DEEDS];
};

/* Whether this one is to be told. A write `from_start` begins a file anew, and is told a few times more. */
bool deed_is_due(struct recent_deeds *recent, uint64_t now, const wire_handle *file,
                 const wire_origin *origin, const wire_note *note, bool from_start);
