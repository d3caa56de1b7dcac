/* Room on a volume that codes. It is counted in copies: the four slabs of one copy of one chunk.
 *
 * Fresh data takes M + 1 copies of each chunk, and gives most of that back when it is coded. The free blocks
 * of a coded chunk can be used only once its whole group has been mirrored again, which takes M copies for
 * each member.
 *
 * RESERVE1. Neither data nor new files take the room for that. What coding the mirrored chunks would give
 *           back counts towards it, so neither mirroring a group nor coding it again changes the balance.
 */
#pragma once

#include "store/internal.h"

/* What RESERVE1 keeps when nothing is mirrored: for one group, for as many chunks again that are too few to
 * form one, and for some that heads hold. */
uint64_t parity_room_working(unsigned data_count, unsigned parity_count);
/* What must be unallocated now. 0 if the volume does not code. */
uint64_t parity_room_reserve(const struct store *store);

struct coded_room {
    uint64_t chunks; /* more that would fit, once all are coded */
    uint64_t blocks; /* that can be reused in those that there are */
};

/* For a volume that codes. `kept` copies are not for data. */
struct coded_room parity_room(const struct store *store, uint64_t kept);
