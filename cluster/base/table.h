/* A hash table whose entries sit inside its members, keyed by two numbers. It is walked in the order of
 * insertion, so that a simulation repeats exactly. All zeros is an empty table. */
#pragma once

#include "base/list.h"

struct table_entry {
    struct list_link order;
    struct table_entry *chain;
    uint64_t major;
    uint64_t minor;
};

struct table {
    struct list entries;
    struct table_entry **buckets;
    size_t bucket_count;
};

static inline uint64_t hash_pair(uint64_t major, uint64_t minor)
{
    uint64_t mixed = major * UINT64_C(0x9e3779b97f4a7c15) + minor;

    mixed = (mixed ^ mixed >> 32) * UINT64_C(0xd6e8feb86659fd93);
    return mixed ^ mixed >> 29;
}

struct table_entry *table_find(const struct table *table, uint64_t major, uint64_t minor);

/* The key must be new. */
void table_add(struct table *table, struct table_entry *entry, uint64_t major, uint64_t minor);
/* Finds a member of `size` bytes, with its entry at `offset`, or else adds one that is all zeros. */
void *table_get(struct table *table, size_t size, size_t offset, uint64_t major, uint64_t minor);
void table_remove(struct table *table, struct table_entry *entry);

/* Moves an entry to the end of the order, which so tells what was used least recently. */
void table_touch(struct table *table, struct table_entry *entry);

/* Frees the index. The members are their owner's to free. */
void table_fini(struct table *table);

/* These expect the member's table_entry to be called `entry`. */
#define TABLE_FIND(table, type, major, minor) OWNER_OF(table_find(table, major, minor), type, entry)
#define TABLE_GET(table, type, major, minor) \
    ((type *)table_get(table, sizeof(type), offsetof(type, entry), major, minor))
#define table_for_each(type, item, table) list_for_each (type, item, &(table)->entries, entry.order)
