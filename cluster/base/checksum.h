/* The block, and the one checksum of blocks and metadata: CRC-64/XZ. */
#pragma once

#include <isa-l/crc64.h>
#include <stddef.h>
#include <stdint.h>

enum { BLOCK_BYTES = 4096 };

static inline uint64_t checksum(const void *data, size_t size)
{
    return crc64_ecma_refl(0, data, size);
}
