/* Histories on a volume with parity. Beside the actors' files it has some that fill whole chunks, with holes,
 * so that groups are formed, dissolved and dropped amid whatever else happens. */
#pragma once

#include "world.h"

/* The seed chooses the layout. It comes after aging_plan. */
void coding_plan(uint32_t chunk_blocks);
/* A request for another layout that fits so many disks. It survives at least one of them. */
void coding_choose_layout(unsigned disks, char *request, size_t size);

/* These do nothing on other volumes. With `reshapes`, the layout changes now and then while the actors are
 * busy. */
void coding_prepare(wire_handle root);
void coding_start(bool reshapes);
void coding_verify(void);
