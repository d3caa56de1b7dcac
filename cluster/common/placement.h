/* A row of the chunk table, as it travels. */
#pragma once

#include "rpc/codec.h"
#include "volume/format.h"

static_assert(sizeof((wire_placement){0}.slabs) + sizeof(wire_fourth_copy) ==
                  sizeof((struct placement){0}.slabs),
              "slabs");

static inline wire_placement placement_to_wire(const struct placement *placement)
{
    wire_placement wire = {.chunk = placement->chunk,
                           .chunk_version = placement->version,
                           .copies = placement->copies,
                           .stale = placement->stale};

    memcpy(wire.slabs, placement->slabs, sizeof wire.slabs);
    memcpy(&wire.fourth, placement->slabs[MIRROR_COPIES_MAX], sizeof wire.fourth);
    return wire;
}

static inline struct placement placement_from_wire(const wire_placement *wire)
{
    struct placement placement = {
        .chunk = wire->chunk, .version = wire->chunk_version, .copies = wire->copies, .stale = wire->stale};

    memcpy(placement.slabs, wire->slabs, sizeof wire->slabs);
    memcpy(placement.slabs[MIRROR_COPIES_MAX], &wire->fourth, sizeof wire->fourth);
    return placement;
}
