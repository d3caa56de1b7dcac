#include "common/fold.h"

#include <sodium.h>
#include <stdlib.h>
#include <utf8proc.h>

#include "base/memory.h"

/* Nothing above plane 2 has a case, a decomposition or a combining class. */
enum { RULED_POINTS_END = 0x30000, RAW_BYTE = 0x110000, CLASS_SHIFT = 24 };

/* Hangul syllables decompose by arithmetic: The Unicode Standard, section 3.12. */
enum {
    SYLLABLE_FIRST = 0xac00,
    LEAD_FIRST = 0x1100,
    VOWEL_FIRST = 0x1161,
    TRAIL_BASE = 0x11a7,
    VOWELS = 21,
    TRAILS = 28,
    SYLLABLES = 19 * VOWELS * TRAILS,
};

static bool is_syllable(uint32_t point)
{
    return point >= SYLLABLE_FIRST && point < SYLLABLE_FIRST + SYLLABLES;
}

uint32_t fold_case(int32_t point)
{
    int32_t folded[FOLDED_MAX];

    if (utf8proc_decompose_char(point, folded, FOLDED_MAX, UTF8PROC_CASEFOLD, NULL) == 1)
        return (uint32_t)folded[0];
    return (uint32_t)utf8proc_tolower(point);
}

const struct fold_rule *fold_current_rules(size_t *count)
{
    static struct fold_rule *rules;
    static size_t rule_count;

    for (int32_t point = rules ? RULED_POINTS_END : 1; point < RULED_POINTS_END; point++) {
        struct fold_rule rule = {
            (uint32_t)point, (uint32_t)utf8proc_get_property(point)->combining_class, {0}};
        int32_t parts[FOLDED_MAX];
        ssize_t length = utf8proc_decompose_char(point, parts, FOLDED_MAX, UTF8PROC_DECOMPOSE, NULL);

        if (is_syllable(rule.point) || length < 1 || length > FOLDED_MAX)
            continue;
        for (ssize_t i = 0; i < length; i++)
            rule.folded[i] = fold_case(parts[i]);
        if (length > 1 || rule.folded[0] != rule.point || rule.combining_class)
            APPEND(rules, rule_count) = rule;
    }
    *count = rule_count;
    return rules;
}

static int compare_rule(const void *point, const void *rule)
{
    uint32_t a = *(const uint32_t *)point;
    uint32_t b = ((const struct fold_rule *)rule)->point;

    return ORDER_OF(a, b);
}

static const struct fold_rule *rule_for(const struct folding *folding, uint32_t point)
{
    return bsearch(&point, folding->rules, folding->count, sizeof *folding->rules, compare_rule);
}

/* Keeps combining marks in their canonical order. A point carries its class in its top byte. */
static void append(const struct folding *folding, struct folded_name *folded, uint32_t point)
{
    const struct fold_rule *rule = point < 0x80 ? NULL : rule_for(folding, point);
    uint32_t class = rule ? rule->combining_class : 0;
    size_t place = folded->length++;

    for (; class && place && folded->points[place - 1] >> CLASS_SHIFT > class; place--)
        folded->points[place] = folded->points[place - 1];
    folded->points[place] = class << CLASS_SHIFT | point;
}

static void fold_point(const struct folding *folding, struct folded_name *folded, uint32_t point)
{
    const struct fold_rule *rule = rule_for(folding, point);
    uint32_t syllable = point - SYLLABLE_FIRST;

    if (is_syllable(point)) {
        append(folding, folded, LEAD_FIRST + syllable / (VOWELS * TRAILS));
        append(folding, folded, VOWEL_FIRST + syllable / TRAILS % VOWELS);
        if (syllable % TRAILS)
            append(folding, folded, TRAIL_BASE + syllable % TRAILS);
    } else if (!rule) {
        append(folding, folded, point);
    }
    for (size_t i = 0; rule && i < FOLDED_MAX && rule->folded[i]; i++)
        append(folding, folded, rule->folded[i]);
}

void fold_name(const struct folding *folding, const char *name, size_t length, struct folded_name *folded)
{
    const uint8_t *bytes = (const uint8_t *)name;

    assert(length <= WIRE_NAME_MAX);
    folded->length = 0;
    for (size_t done = 0; done < length;) {
        int32_t point;
        ssize_t size = utf8proc_iterate(bytes + done, (ssize_t)(length - done), &point);

        if (size < 0) {
            for (folded->length = 0; folded->length < length; folded->length++)
                folded->points[folded->length] = RAW_BYTE + bytes[folded->length];
            return;
        }
        fold_point(folding, folded, (uint32_t)point);
        done += (size_t)size;
    }
}

bool folded_equal(const struct folded_name *a, const struct folded_name *b)
{
    return a->length == b->length && memcmp(a->points, b->points, a->length * sizeof *a->points) == 0;
}

uint64_t fold_hash(const struct folding *folding, const void *data, size_t size)
{
    uint64_t hash;

    crypto_shorthash_siphash24((uint8_t *)&hash, data, size, folding->hash_key);
    return hash;
}
