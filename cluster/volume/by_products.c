#include "volume/by_products.h"

#include <stdlib.h>
#include <string.h>

#include "volume/volume.h"

struct by_product {
    struct table_entry entry; /* by chunk and block */
    uint8_t data[BLOCK_BYTES];
};

static void forget(struct by_products *kept, struct by_product *product)
{
    table_remove(&kept->blocks, &product->entry);
    free(product);
}

static void keep_at_most(struct by_products *kept, size_t count)
{
    table_for_each (struct by_product, product, &kept->blocks) {
        if (kept->blocks.entries.count <= count)
            break;
        forget(kept, product);
    }
}

void by_products_keep(struct by_products *kept, uint32_t chunk, uint32_t block, const void *data)
{
    memcpy(TABLE_GET(&kept->blocks, struct by_product, chunk, block)->data, data, BLOCK_BYTES);
    keep_at_most(kept, CHUNK_BLOCKS_MAX);
}

bool by_products_take(struct by_products *kept, uint32_t chunk, uint32_t block, uint64_t expected, void *data)
{
    struct by_product *product = TABLE_FIND(&kept->blocks, struct by_product, chunk, block);
    bool right = product && checksum(product->data, BLOCK_BYTES) == expected;

    if (right)
        memcpy(data, product->data, BLOCK_BYTES);
    if (product)
        forget(kept, product);
    return right;
}

void by_products_drop(struct by_products *kept)
{
    keep_at_most(kept, 0);
    table_fini(&kept->blocks);
}
