/* What a volume would hold, for choosing a layout before there is one. It needs no event loop, and no other
 * header of the store's. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct planned_disk {
    uint64_t bytes;
    const char *domain;
};

struct planned_layout {
    unsigned copies;
    unsigned data_columns; /* 0: no parity */
};

/* Whether so many disks can have the layout; if not, it gives the reason. */
bool capacity_allows(unsigned disk_count, struct planned_layout layout, char *reason, size_t size);
/* About what files could take. 0 if a disk is too small. */
uint64_t capacity_bytes(const struct planned_disk *disks, unsigned disk_count, struct planned_layout layout);
