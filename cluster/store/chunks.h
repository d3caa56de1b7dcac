/* Looking at the chunk table. */
#pragma once

#include "store/store.h"

/* For its totals and its resident chunks (SPACE6), which need no transaction. */
const struct space *store_space(const struct store *store);

/* ---- Within a transaction. A chunk that is not resident stays until its end. ---- */

/* NULL if there is none, or it cannot be read. */
const struct chunk *store_chunk(struct store *store, uint32_t number);
/* 0 likewise. */
uint32_t store_references(struct store *store, struct block_address address);
/* Steps `*number` on to the first of a set from there, or gives -ENOENT. */
int store_next_chunk(struct store *store, unsigned set, uint64_t *number, const struct chunk **chunk);
int store_next_in_set(struct store *store, unsigned set, uint64_t *number);
int store_locate_node(struct store *store, struct node_site *site);

/* ---- Outside any ---- */

/* It runs within a transaction, and reads no item. */
typedef void chunk_visitor(void *context, const struct chunk *chunk);

struct chunk_scan {
    unsigned set;
    chunk_visitor *visit;
    void *context;
    uint64_t next;
};

/* Shows the next few chunks of the set to the visitor. Returns 1 if there may be more. Other transactions go
 * on between the steps, and during the reads. */
int store_scan_chunks(struct store *store, struct chunk_scan *scan);

/* Whether no chunk needs a repair or a move, as far as is known without a scan. */
bool store_sound(const struct store *store);
/* After a scan that has found all so. The counter and the layout are those from before it. False if one of
 * them has changed. */
bool store_note_sound(struct store *store, uint64_t unsound_changes, uint64_t layout);

/* A step of the conversion to format 2: has the next few chunks written anew. As `store_scan_chunks`. */
int store_rewrite_chunks(struct store *store, uint64_t *next);
