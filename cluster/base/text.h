#pragma once

#include <stdbool.h>
#include <string.h>

static inline bool begins(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}
