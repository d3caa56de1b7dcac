/* The files that the kernel knows. A node lasts until the kernel has forgotten it as often as it was told of
 * it.
 *
 * The kernel is allowed to cache neither names nor attributes: lernasd's cache is coherent, and its is not.
 */
#pragma once

#include "request.h"

void nodes_init(const struct lernas_handle *root);

const struct lernas_handle *node_handle(fuse_ino_t node);

/* Describes a file to the kernel. If the kernel does not take the answer, call node_forget. */
struct fuse_entry_param node_introduce(const struct lernas_attributes *file);
void node_forget(fuse_ino_t node, uint64_t times);

/* Answers with `error`, or else introduces `file`. */
void node_answer(fuse_req_t request, int error, const struct lernas_attributes *file);

struct stat node_stat(const struct lernas_attributes *file);
