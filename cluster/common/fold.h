/* Names without their case and Unicode form.
 *
 * The rules are taken from utf8proc once, when a filesystem is made, and kept in it: so no upgrade can change
 * the hash of a stored name. A letter folds to one letter, as on Windows: "ß" is not "ss".
 */
#pragma once

#include <assert.h>

#include "rpc/codec.h"

enum { FOLDED_MAX = 4, HASH_KEY_BYTES = 16 };

/* As it lies on the disks. Rules are ordered by `point`. A code point without one stands for itself, in
 * combining class 0. */
struct fold_rule {
    uint32_t point;
    uint32_t combining_class;
    uint32_t folded[FOLDED_MAX]; /* ends at the first 0 */
};

static_assert(sizeof(struct fold_rule) == 24, "fold_rule");

struct folding {
    struct fold_rule *rules;
    size_t count;
    uint8_t hash_key[HASH_KEY_BYTES];
};

struct folded_name {
    size_t length;
    uint32_t points[WIRE_NAME_MAX * FOLDED_MAX];
};

/* By this system's tables, for a point that does not decompose. */
uint32_t fold_case(int32_t point);

/* The rules for a new filesystem. They are built once, and stay. */
const struct fold_rule *fold_current_rules(size_t *count);

/* A name that is not UTF-8 folds to its bytes. */
void fold_name(const struct folding *folding, const char *name, size_t length, struct folded_name *folded);
bool folded_equal(const struct folded_name *a, const struct folded_name *b);
uint64_t fold_hash(const struct folding *folding, const void *data, size_t size);
