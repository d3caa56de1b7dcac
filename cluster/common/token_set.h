/* The tokens that one head has for one file. Server and head change theirs by the same two calls. */
#pragma once

#include "rpc/codec.h"
#include "rpc/session.h"

struct token_set {
    uint32_t bits;
    struct ranges read; /* of blocks; includes `write` */
    struct ranges write;
};

static inline void token_set_add(struct token_set *set, uint32_t bits, wire_data_mode mode,
                                 struct range range)
{
    set->bits |= bits;
    if (mode != DATA_NONE)
        ranges_add(&set->read, range);
    if (mode == DATA_WRITE)
        ranges_add(&set->write, range);
}

static inline void token_set_remove(struct token_set *set, const wire_recall *recall)
{
    set->bits &= ~recall->bits;
    if (recall->mode != DATA_NONE)
        ranges_remove(&set->write, range_from_wire(recall->range));
    if (recall->mode == DATA_WRITE)
        ranges_remove(&set->read, range_from_wire(recall->range));
}

static inline void token_set_clear(struct token_set *set)
{
    set->bits = 0;
    ranges_clear(&set->read);
    ranges_clear(&set->write);
}
