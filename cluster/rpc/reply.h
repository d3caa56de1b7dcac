/* Filling in a reply, in the daemon. */
#pragma once

#include <stdlib.h>

#include "base/memory.h"
#include "rpc/codec.h"

static inline void reply_set_data(wire_reply *reply, const void *data, size_t size)
{
    free(ITEMS(reply, data));
    ITEMS(reply, data) = memory_copy(data, size);
    COUNT(reply, data) = (u_int)size;
}

/* With its NUL. */
static inline void reply_set_text(wire_reply *reply, const char *text)
{
    reply_set_data(reply, text, strlen(text) + 1);
}
