/* cmocka, with the headers that it needs first. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include <jansson.h>

#include "base/macros.h"
#include "base/memory.h"

/* What a test makes lasts until the program ends, and is then released, so that only the product can leak. */
static struct belonging {
    void *thing;
    void (*release)(void *thing);
} * belongings;
static size_t belonging_count;

static inline void *own(void *thing, void (*release)(void *thing))
{
    APPEND(belongings, belonging_count) = (struct belonging){thing, release};
    return thing;
}

static inline void release_json(void *value)
{
    json_decref(value);
}

#define own_memory(pointer) own(pointer, free)
#define own_json(value) own(value, release_json)

__attribute__((destructor)) static void release_belongings(void)
{
    while (belonging_count--)
        belongings[belonging_count].release(belongings[belonging_count].thing);
    free(belongings);
}

#define assert_contains(text, part)                      \
    do {                                                 \
        if (!strstr(text, part))                         \
            fail_msg("\"%s\" lacks \"%s\"", text, part); \
    } while (0)
