/* The blob that holds a file's extended attributes. Each is its name, a NUL, a uint32_t size and its value,
 * in the order of their names, so that equal sets make equal blobs. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

struct xattr {
    const char *name;
    const void *value;
    uint32_t size;
};

/* Reads the attribute at `*offset`, and moves past it. False at the end. */
static inline bool xattr_next(const void *blob, size_t size, size_t *offset, struct xattr *xattr)
{
    if (*offset >= size)
        return false;
    xattr->name = (const char *)blob + *offset;
    size_t header = strnlen(xattr->name, size - *offset) + 1 + sizeof xattr->size;

    if (header > size - *offset)
        return false;
    memcpy(&xattr->size, xattr->name + header - sizeof xattr->size, sizeof xattr->size);
    if (xattr->size > size - *offset - header)
        return false;
    xattr->value = xattr->name + header;
    *offset += header + xattr->size;
    return true;
}
