/* The files that the kernel knows.
 *
 * FUSENODE1. A node lasts while its lookup count is above 0: the times that the kernel was told of it,
 *            less those that it has forgotten.
 * FUSENODE2. The kernel caches neither names nor attributes, since only lernasd's cache is coherent
 *            between heads.
 */
#pragma once

#include "request.h"

void nodes_init(const struct lernas_handle *root);

const struct lernas_handle *node_handle(fuse_ino_t node);

/* Describes a file to the kernel, and counts a lookup. If the kernel does not take the answer, call
 * node_forget. */
struct fuse_entry_param node_entry(const struct lernas_attributes *file);
void node_forget(fuse_ino_t node, uint64_t times);

/* Answers with `error`, or else with the entry for `file`. */
void node_answer(fuse_req_t request, int error, const struct lernas_attributes *file);

ino_t node_number(const struct lernas_handle *file);
struct stat node_stat(const struct lernas_attributes *file);
