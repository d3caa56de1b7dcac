/* A Bloom filter of a directory's names, so that the lookup before a create costs no message.
 *
 * A head knows all the names of a directory that it has made, or listed to the end. That stays so while the
 * head has the stat token, since each name that it adds itself comes back as a binding.
 */
#pragma once

#include "head/cache/file.h"

/* The head must have the directory's stat token for these. Every name must be added between the first and the
 * last. */
void name_filter_begin(struct file *directory);
void name_filter_add(struct file *directory, const char *name);
void name_filter_complete(struct file *directory);
