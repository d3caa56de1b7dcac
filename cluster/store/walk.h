/* Visiting every node of a view once, many at a time, in no order. Every copy is read, past the cache. */
#pragma once

#include "store/internal.h"
#include "store/pace.h"
#include "store/report.h"

enum reference_kind { TO_DATA, TO_NODE, TO_MAP_NODE };

struct walk {
    struct store *view;
    struct report *report; /* for nodes that are damaged or out of place */
    struct pace *pace;
    /* For each pointer and each extent. It does not wait. */
    void (*visit)(struct walk *walk, uint64_t tree, struct block_address address, uint32_t blocks,
                  enum reference_kind kind);
    bool incomplete; /* a node was good on no copy */
};

void walk_store(struct walk *walk);
