#include "store/pins.h"

#include <stdlib.h>

#include "base/memory.h"
#include "store/view.h"

bool pins_spare(struct store *store, const struct retired_node *node)
{
    struct root_pins *pins = &store->pins;

    if (!pins->count || node->commit > pins->commit)
        return false;
    APPEND(pins->spared, pins->spared_count) = node->address;
    return true;
}

void pins_void(struct store *store)
{
    struct root_pins *pins = &store->pins;

    for (size_t i = 0; i < pins->spared_count; i++)
        space_reuse_node(&store->space, pins->spared[i]);
    free(pins->spared);
    *pins = (struct root_pins){.voided = pins->voided + 1};
    store->node_room.known = false;
}

void store_pin(struct store *store, struct root_pin *pin)
{
    *pin = (struct root_pin){memory_copy(store->root, root_size(store->root)), store->pins.voided};
    store->pins.count++;
    store->pins.commit = store->root->applied;
}

bool store_pin_holds(const struct store *store, const struct root_pin *pin)
{
    return pin->voided == store->pins.voided;
}

void store_unpin(struct store *store, struct root_pin *pin)
{
    if (store_pin_holds(store, pin) && !--store->pins.count)
        pins_void(store);
    free(pin->root);
    pin->root = NULL;
}
