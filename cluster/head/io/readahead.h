/* Readahead: loading what streams.h expects to be read, for all filesystems of a head. */
#pragma once

#include "head/cache/file.h"

struct readahead *readahead_new(void);

/* Hears of a read that liblernas could not serve, and starts the loads that are then due. */
void readahead_after(struct file *file, uint64_t offset, uint64_t length);

/* For the arbiter: the blocks by which all readers would like to be ahead, and those loaded since it last
 * asked. */
uint64_t readahead_demand(const struct head *head);
uint64_t readahead_take_activity(struct head *head);
/* The pages by which all readers together may be ahead. */
void readahead_set_limit(struct head *head, uint64_t pages);
