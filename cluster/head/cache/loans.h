/* Loans: free pages of the cache that a lane fills with its next write, so that the loop only publishes them.
 *
 * A lane is known by its staging area, in which its loan is offered. The loop keeps its own list of the
 * pages, and believes no other.
 *
 *   none --a write is answered--> offered --the lane, by compare-and-swap--> taken --its write is answered--,
 *     ^---the loop, by compare-and-swap---'  ^--------------------------------------------------------------'
 *
 * LOAN1. A lent page belongs to no file and is in no queue. Nobody reads it, and nothing evicts it.
 * LOAN2. A lane writes to lent pages only after it has taken the offer, and before it sends the write.
 * LOAN3. A page leaves a loan only if the loop has withdrawn the offer, or has that write, or has seen every
 *        process close the lane. An interrupt, the end of the session and the passing of time prove nothing.
 * LOAN4. Loans take ROOM_LENT and ROOM_HELD, and never wait for either. An offer that is not taken is soon
 *        withdrawn. Blocks for which a lane has no page go through its staging area.
 * LOAN5. A process can write to the cache's pages only through its window, which it opens for its first large
 *        write, and to the cache's records not at all. It checks an offer's checksum before it follows it.
 * LOAN6. A page's checksum is made from the writer's own bytes. Whoever passes a page's bytes on without that
 *        checksum, or builds on them, verifies it first. So a stray write through a window can lose dirty
 *        data, but is never read as data.
 */
#pragma once

#include "head/cache/pages.h"
#include "rpc/local.h"
#include "shm/staging.h"

/* For each write of a lane, whatever its result, just before the reply. */
void loan_renew(struct cache *cache, struct staging *staging, const wire_access *write);

/* When the lane ends. False if it must be tried again, until the lane is `closed` (LOAN3). */
bool loan_end(struct cache *cache, struct staging *staging, bool closed);

/* The loan that a write with WRITE_LENT has filled. NULL if the lane has taken none, or it is spent. */
struct loan *loan_filled(struct cache *cache, const struct staging *staging);

/* The page with the write's next whole block, held; or NULL if the rest are in the staging area. The caller
 * has reserved room for it. */
struct page *loan_spend(struct cache *cache, struct loan *loan);
