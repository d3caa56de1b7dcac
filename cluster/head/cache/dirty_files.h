/* The files that have unflushed changes, in the order in which they are due to be flushed. */
#pragma once

#include "head/cache/file.h"

struct dirty_files *dirty_files_new(void);

/* Notes a change to the data, which ends at `end`, and publishes it. */
void file_modified(struct file *file, uint64_t end);
void file_accessed(struct file *file);
/* Puts it first in the queue. */
void file_flush_soon(struct file *file);
/* Takes it out of the queue for a flush, whose end puts it back if it has changed again. */
void file_flush_begins(struct file *file);
void file_note_flushed(struct file *file);
/* Drops all of a file's pages, dirty ones too, and what was reserved for them. */
void file_discard(struct file *file);

/* The first in the queue, or NULL. */
struct file *dirty_files_first(const struct mount *mount);
/* Gives the files of these shares that are in the queue or being flushed, in an array to be freed. */
size_t dirty_files_of_shares(const struct mount *mount, struct range shares, struct file ***files);
/* Woken when a flush may have become due. */
struct condition *dirty_files_flush_wanted(const struct mount *mount);
