/* The tokens that one head has for one file. Server and head change theirs by the same two calls. */
#pragma once

#include "rpc/codec.h"
#include "rpc/session.h"

struct holding {
    uint32_t bits;
    struct ranges read; /* of blocks; includes `write` */
    struct ranges write;
};

static inline void holding_add(struct holding *holding, uint32_t bits, wire_data_mode mode,
                               struct range range)
{
    holding->bits |= bits;
    if (mode != DATA_NONE)
        ranges_add(&holding->read, range);
    if (mode == DATA_WRITE)
        ranges_add(&holding->write, range);
}

static inline void holding_remove(struct holding *holding, const wire_recall *recall)
{
    holding->bits &= ~recall->bits;
    if (recall->mode != DATA_NONE)
        ranges_remove(&holding->write, range_from_wire(recall->range));
    if (recall->mode == DATA_WRITE)
        ranges_remove(&holding->read, range_from_wire(recall->range));
}

static inline void holding_clear(struct holding *holding)
{
    holding->bits = 0;
    ranges_clear(&holding->read);
    ranges_clear(&holding->write);
}
