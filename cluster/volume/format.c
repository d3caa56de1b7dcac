#include "volume/format.h"

#include <string.h>

static const char magic[4] = {'L', 'R', 'N', 'S'};

static uint64_t covered_checksum(const struct block_header *header)
{
    return checksum((const char *)header + sizeof header->checksum, header->size - sizeof header->checksum);
}

void block_header_finish(struct block_header *header)
{
    memcpy(header->magic, magic, sizeof magic);
    header->version = FORMAT_VERSION;
    header->checksum = covered_checksum(header);
}

bool block_header_valid(const struct block_header *header, size_t available, enum block_kind kind,
                        uint64_t filesystem)
{
    return memcmp(header->magic, magic, sizeof magic) == 0 && header->version == FORMAT_VERSION &&
           header->kind == kind && header->filesystem == filesystem && header->size >= sizeof *header &&
           header->size <= available && header->checksum == covered_checksum(header);
}
