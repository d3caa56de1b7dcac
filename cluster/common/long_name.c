#include "common/long_name.h"

#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <utf8proc.h>

#include "base/macros.h"
#include "common/stable_fold.h"

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

/* The start and the extension are measured in decomposed points, which all spellings of a name share. */
enum { START_POINTS = 40, EXTENSION_POINTS_MAX = 11, MARK = '~', ALPHABET = 26 };
enum { POINT_BYTES_MAX = 4, DECOMPOSITION_GROWTH = 3 };

static_assert((START_POINTS + EXTENSION_POINTS_MAX) * POINT_BYTES_MAX + 1 + LONG_NAME_DIGEST_LETTERS <=
                  LERNAS_NAME_MAX,
              "a short form fits");
static_assert(START_POINTS + EXTENSION_POINTS_MAX <= LERNAS_NAME_MAX / POINT_BYTES_MAX,
              "a long name has both parts");
static_assert(LONG_NAME_DIGEST_LETTERS <= crypto_hash_sha256_BYTES, "a byte for each letter");
static_assert(STABLE_CHARACTERS_MAX == LERNAS_LONG_NAME_CHARACTERS, "the limit");

/* 150 bits in the letters, so that nobody can find two names with one entry. */
static char *write_digest(const char *name, const struct code_points *points, char *text)
{
    int32_t folded[COUNT_OF(points->items)];
    uint8_t letters[crypto_hash_sha256_BYTES];
    uint8_t cases[crypto_hash_sha256_BYTES];

    for (size_t i = 0; i < points->count; i++)
        folded[i] = stable_fold(points->items[i]);
    crypto_hash_sha256(letters, (const uint8_t *)folded, points->count * sizeof *folded);
    crypto_hash_sha256(cases, (const uint8_t *)name, strlen(name));
    for (size_t i = 0; i < LONG_NAME_DIGEST_LETTERS; i++)
        *text++ = LETTERS[letters[i] % ALPHABET + cases[i] % 2 * ALPHABET];
    return text;
}

/* With its dot. */
static size_t extension_points(const struct code_points *points)
{
    for (size_t count = 1; count <= EXTENSION_POINTS_MAX; count++) {
        if (points->items[points->count - count] == '.')
            return count;
    }
    return 0;
}

static void write_short_form(const char *name, const struct code_points *points, char *entry)
{
    size_t extension = extension_points(points);

    entry = stable_compose(points->items, START_POINTS, entry);
    *entry++ = MARK;
    stable_compose(points->items + points->count - extension, extension, write_digest(name, points, entry));
}

int long_name_shorten(const char *name, char entry[LERNAS_NAME_MAX + 1])
{
    size_t length = strlen(name);
    struct code_points points;

    if (length <= LERNAS_NAME_MAX)
        memcpy(entry, name, length + 1);
    else if (strchr(name, '/'))
        return -EINVAL;
    else if (stable_decompose(name, &points))
        write_short_form(name, &points, entry);
    else
        return -ENAMETOOLONG;
    return 0;
}

static size_t bytes_of(int32_t point)
{
    return (size_t)utf8proc_encode_char(point, (uint8_t[POINT_BYTES_MAX]){0});
}

/* A few letters take more bytes in one case than in the other. */
static void compare_cases(int32_t point, int32_t *shortest, int32_t *longest)
{
    const int32_t cases[] = {utf8proc_tolower(point), utf8proc_toupper(point)};

    *shortest = *longest = point;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        if (stable_fold(cases[i]) != stable_fold(point))
            continue;
        if (bytes_of(cases[i]) < bytes_of(*shortest))
            *shortest = cases[i];
        if (bytes_of(cases[i]) > bytes_of(*longest))
            *longest = cases[i];
    }
}

bool long_name_other_entry(const char *name, char entry[LERNAS_NAME_MAX + 1])
{
    struct code_points points;
    char composed[COUNT_OF(points.items) * POINT_BYTES_MAX + 1];
    size_t length = strlen(name);
    size_t most_bytes = 0;

    if (length <= LERNAS_NAME_MAX / DECOMPOSITION_GROWTH || !stable_decompose(name, &points))
        return false;
    for (size_t i = 0; i < points.count; i++) {
        int32_t longest;

        compare_cases(points.items[i], &points.items[i], &longest);
        most_bytes += bytes_of(longest);
    }
    if (length > LERNAS_NAME_MAX)
        return stable_compose(points.items, points.count, composed) - composed <= LERNAS_NAME_MAX &&
               long_name_shorten(composed, entry) == 0;
    if (most_bytes > LERNAS_NAME_MAX)
        write_short_form(name, &points, entry);
    return most_bytes > LERNAS_NAME_MAX;
}

bool long_name_xattr(const char *entry, char xattr[LONG_NAME_XATTR_BYTES])
{
    const char *digest = NULL;

    /* The start may look like a digest too, but no extension is long enough. */
    for (const char *mark = strchr(entry, MARK); mark; mark = strchr(mark + 1, MARK)) {
        if (strspn(mark + 1, LETTERS) == LONG_NAME_DIGEST_LETTERS)
            digest = mark + 1;
    }
    if (digest)
        snprintf(xattr, LONG_NAME_XATTR_BYTES, LONG_NAME_XATTR_PREFIX "%.*s", LONG_NAME_DIGEST_LETTERS,
                 digest);
    return digest;
}

bool long_name_accept(const char *entry, const void *value, size_t size, char name[LERNAS_LONG_NAME_MAX + 1])
{
    char kept[LERNAS_LONG_NAME_MAX + 1] = "";
    char its_entry[LERNAS_NAME_MAX + 1];

    if (size > LERNAS_LONG_NAME_MAX)
        return false;
    memcpy(kept, value, size);
    if (long_name_shorten(kept, its_entry) || strcmp(its_entry, entry) != 0)
        return false;
    memcpy(name, kept, size + 1);
    return true;
}
