#include "base/bytes.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/macros.h"
#include "base/memory.h"

uint8_t *bytes_reserve(struct bytes *bytes, size_t size)
{
    if (!bytes->data || bytes->size + size > bytes->capacity) {
        bytes->capacity = MAX(bytes->size + size, 2 * bytes->capacity);
        bytes->data = memory_resize(bytes->data, bytes->capacity);
    }
    return bytes->data + bytes->size;
}

void bytes_append(struct bytes *bytes, const void *data, size_t size)
{
    if (size)
        memcpy(bytes_reserve(bytes, size), data, size);
    bytes->size += size;
}

void bytes_print(struct bytes *bytes, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    size_t room = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;

    va_end(arguments);
    char *text = (char *)bytes_reserve(bytes, room);

    va_start(arguments, format);
    vsnprintf(text, room, format, arguments);
    va_end(arguments);
    bytes->size += room - 1;
}

void bytes_free(struct bytes *bytes)
{
    free(bytes->data);
    *bytes = (struct bytes){0};
}
