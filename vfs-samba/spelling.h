/* Character mapping: how a stored name is shown to SMB clients, when NFS has made one that Windows cannot
 * spell.
 *
 * A character that Windows forbids is shown as the private one that macOS and Linux's cifs send for it
 * (the SFM mapping), so they see, and make, the very name that NFS sees. A byte that is not UTF-8 is shown
 * as U+EF00 plus its value.
 *
 * SPELL1. Each stored name is shown in one way, and no two in the same: one that holds such a private
 *         character itself has that shown byte by byte.
 * SPELL2. Only "." and ".." stand for themselves, and nothing stands for a slash or a NUL.
 */
#pragma once

#include "lernas.h"

/* The most bytes that one stored byte becomes. */
enum { SPELLING_GROWTH = 3, SHOWN_NAME_MAX = SPELLING_GROWTH * LERNAS_LONG_NAME_MAX };

/* A path of 4,096 characters in any script. */
enum { SHOWN_PATH_BYTES = 4 * 4096 };

/* Of a name, or a path of them. `shown` has room for SPELLING_GROWTH times as much, and a NUL. */
void spelling_show(const char *stored, char *shown);

/* Of one name, of `length` bytes. -ENAMETOOLONG, or -EILSEQ if no stored name is shown so. */
int spelling_store(const char *shown, size_t length, char stored[LERNAS_LONG_NAME_MAX + 1]);
