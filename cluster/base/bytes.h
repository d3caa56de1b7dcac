/* A growing string of bytes. All zeros is empty. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct bytes {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

/* Makes room for `size` more bytes and points at it. The caller adds to `size` what it uses. */
uint8_t *bytes_reserve(struct bytes *bytes, size_t size) __attribute__((returns_nonnull));
void bytes_append(struct bytes *bytes, const void *data, size_t size);

/* Appends text. A NUL follows it, and is not counted. */
void bytes_print(struct bytes *bytes, const char *format, ...) __attribute__((format(printf, 2, 3)));
void bytes_free(struct bytes *bytes);
