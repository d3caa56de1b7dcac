/* Long names: up to 255 characters, in more than the 255 bytes that a directory's entry and NFS have.
 *
 * The entry holds a short form: the name's start, "~", a digest of 32 letters, and the name's extension. The
 * file keeps the name itself, in an extended attribute that is called after the digest.
 *
 * LONG1. Names that differ only in case or Unicode form have short forms that differ only in case, so a
 *        directory's index finds one by the other. The letters of the digest come from the folded name.
 * LONG2. Their case comes from the exact name. So a new spelling is a new entry, with its own attribute.
 * LONG3. A name has the same short form in every release.
 * LONG4. A kept name counts only for the entry that it shortens to. One that is left over does no harm.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "lernas.h"

#define LONG_NAME_XATTR_PREFIX "trusted.lernas.name."

enum {
    LONG_NAME_DIGEST_LETTERS = 32,
    LONG_NAME_XATTR_BYTES = sizeof LONG_NAME_XATTR_PREFIX + LONG_NAME_DIGEST_LETTERS,
};

/* The entry for any name: itself if it fits, or else its short form. -ENAMETOOLONG or -EINVAL. */
int long_name_shorten(const char *name, char entry[LERNAS_NAME_MAX + 1]);

/* A name that fits in one case or form may be long in another. If so, this gives an entry that differs only
 * in case and form from the one that it would then have. */
bool long_name_other_entry(const char *name, char entry[LERNAS_NAME_MAX + 1]);

/* The attribute that keeps an entry's long name. False if the entry is no short form. */
bool long_name_xattr(const char *entry, char xattr[LONG_NAME_XATTR_BYTES]);

/* Copies that attribute's value to `name`, if it is the entry's long name. */
bool long_name_accept(const char *entry, const void *value, size_t size, char name[LERNAS_LONG_NAME_MAX + 1]);
