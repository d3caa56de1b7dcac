#include "volume/format.h"

#include <string.h>

static const char magic[4] = {'L', 'R', 'N', 'S'};

static uint64_t stamped_checksum(const struct stamp *stamp)
{
    return checksum((const char *)stamp + sizeof stamp->checksum, stamp->size - sizeof stamp->checksum);
}

void stamp_finish(struct stamp *stamp)
{
    memcpy(stamp->magic, magic, sizeof magic);
    stamp->version = FORMAT_VERSION;
    stamp->checksum = stamped_checksum(stamp);
}

bool stamp_valid(const struct stamp *stamp, size_t available, enum stamp_kind kind, uint64_t filesystem)
{
    return memcmp(stamp->magic, magic, sizeof magic) == 0 && stamp->version == FORMAT_VERSION &&
           stamp->kind == kind && stamp->filesystem == filesystem && stamp->size >= sizeof *stamp &&
           stamp->size <= available && stamp->checksum == stamped_checksum(stamp);
}
