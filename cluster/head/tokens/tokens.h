/* The files for which this head holds tokens: getting them, using them, and forgetting them. */
#pragma once

#include "head/cache/file.h"

struct tokens *tokens_new(void);
/* One for all mounts of a head. */
struct token_budget *token_budget_new(void);

/* Tokens go by the inode's number. A client's handle must have the right generation too. */
struct file *file_by_number(const struct mount *mount, const wire_handle *handle);
struct file *file_find(const struct mount *mount, const wire_handle *handle);

/* A reference keeps the file known, but none of its tokens. */
void file_reference(struct file *file);
void file_unreference(struct file *file);

/* Gets the tokens, from the server if need be, and keeps recalls waiting until the release (FILE2). */
int file_acquire(struct mount *mount, const wire_handle *handle, const wire_need *need, struct file **file);
void file_release(struct file *file);

/* The two halves of taking an answer. The second puts this head's pending changes into its attributes. */
void tokens_take_grants(struct mount *mount, const wire_call *call, const wire_reply *reply);
void tokens_settle_grants(struct mount *mount, wire_reply *reply);

/* A lost server may have run calls whose answers never came, so cached attributes and names are void. */
void tokens_server_lost(struct mount *mount);
void tokens_report(const struct mount *mount, wire_hello *hello);

/* For the arbiter: how many files all mounts together may know, and how many they have added since it last
 * asked. */
void tokens_set_limit(struct head *head, size_t files);
uint64_t tokens_take_activity(struct head *head);
size_t tokens_count_files(const struct mount *mount);
/* Forgets idle files while the head has more than it may. It looks at `tries` files at the most. */
void tokens_shed(struct mount *mount, size_t tries);

/* Runs `file_verify` on every file. */
void tokens_verify(const struct mount *mount);
