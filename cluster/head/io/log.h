/* The head's log: a stable write costs one flush, and no call.
 *
 * The commit of a small flush becomes an *entry*. The entries that have gathered go to the log as a *group*,
 * under one flush with their data, whatever their files. The server *applies* them later, many in one call.
 *
 *   waiting --written on every copy, and the seal found open--> stable --the server's answer--> applied
 *
 * LOG1. An entry is stable only if it and its data have missed no copy.
 * LOG2. The head writes, then reads its seal on every copy, and only then acknowledges. Whoever evicts it
 *       writes the seal, and then reads the log. One of them must see the other. No clock is involved.
 * LOG3. Entries are applied in their order, and the server stores how far it has got in the same transaction.
 *       So none is applied twice, by a call that is sent again or by a replay.
 * LOG4. An entry counts as unflushed until it is applied. So it is applied before its file's tokens, its
 *       chunk or its quota go back, before a snapshot is cut, and before any later commit of its file.
 * LOG5. A lost head's log is replayed before its session ends, and so before its tokens or chunks go to
 *       another.
 * LOG6. One group is written at a time, and each block vouches for the groups before it.
 * LOG7. After any trouble the stable entries are applied, and the log is closed. Only then are the others
 *       committed, by ordinary calls, so no replay can bring them back.
 *
 * Without a log, as in format 1, on a mirror that lacks a disk or on a volume that is full, every flush is
 * committed before it is acknowledged.
 */
#pragma once

#include "head/io/batch.h"

struct head_log *head_log_new(struct mount *mount);

/* Whether a flush of so many pages may be worth offering. If there is no log, it has one opened for later. */
bool log_takes(struct mount *mount, size_t pages);
/* Straight after `log_takes`. If it returns true, the log ends the flush. */
bool log_append(struct flush *flush);

/* For the entries that the file has now. */
void log_await_stable(const struct file *file);
void log_await_applied(const struct file *file);
/* A CALL_SETATTR that is made after this takes effect after them. */
void log_await_sent(const struct file *file);
/* Returns when every entry that is stable now has been applied. */
void log_catch_up(struct mount *mount);

/* Has the log closed, if it lies in that chunk; or wherever it lies. The next stable write opens another. */
void log_leave_chunk(struct mount *mount, uint32_t chunk);
void log_close_soon(struct mount *mount);
/* Returns once its blocks are free. No other is opened for a while. */
void log_give_way(struct mount *mount);

/* Asserts LOG4, and that its counts add up. */
void log_verify(const struct mount *mount);
