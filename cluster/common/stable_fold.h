/* Folding that is the same in every filesystem and release, for names that no filesystem's own rules reach.
 *
 * It applies to a fixed set of characters: those that had a case or a canonical form in Unicode 14, which
 * promises never to change either. Every other character stands for itself, whatever later tables say of it.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/fold.h"

enum { STABLE_CHARACTERS_MAX = 255 };

struct code_points {
    size_t count;
    int32_t items[STABLE_CHARACTERS_MAX * FOLDED_MAX];
};

/* The name's canonical decomposition. False if it is not UTF-8, or has too many characters. */
bool stable_decompose(const char *name, struct code_points *points);

/* One point of a decomposition, without its case. */
int32_t stable_fold(int32_t point);

/* Composes points again, and writes them as UTF-8 with a NUL. Returns where that is. */
char *stable_compose(const int32_t *points, size_t count, char *text);
