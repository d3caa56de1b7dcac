#include "base/table.h"

#include <stdlib.h>

#include "base/memory.h"

static struct table_entry **bucket_of(const struct table *table, uint64_t major, uint64_t minor)
{
    return &table->buckets[hash_pair(major, minor) & (table->bucket_count - 1)];
}

static void chain(struct table *table, struct table_entry *entry)
{
    struct table_entry **bucket = bucket_of(table, entry->major, entry->minor);

    entry->chain = *bucket;
    *bucket = entry;
}

static void grow(struct table *table)
{
    free(table->buckets);
    table->bucket_count = MAX(8, 4 * table->bucket_count);
    table->buckets = memory_new(table->bucket_count * sizeof(struct table_entry *));
    list_for_each (struct table_entry, entry, &table->entries, order)
        chain(table, entry);
}

struct table_entry *table_find(const struct table *table, uint64_t major, uint64_t minor)
{
    struct table_entry *entry = table->buckets ? *bucket_of(table, major, minor) : NULL;

    while (entry && (entry->major != major || entry->minor != minor))
        entry = entry->chain;
    return entry;
}

void table_add(struct table *table, struct table_entry *entry, uint64_t major, uint64_t minor)
{
    if (table->entries.count >= table->bucket_count)
        grow(table);
    entry->major = major;
    entry->minor = minor;
    chain(table, entry);
    list_append(&table->entries, &entry->order);
}

void *table_get(struct table *table, size_t size, size_t offset, uint64_t major, uint64_t minor)
{
    char *member = member_owner(table_find(table, major, minor), offset);

    if (!member) {
        member = memory_new(size);
        table_add(table, (struct table_entry *)(void *)(member + offset), major, minor);
    }
    return member;
}

void table_remove(struct table *table, struct table_entry *entry)
{
    struct table_entry **place = bucket_of(table, entry->major, entry->minor);

    while (*place != entry)
        place = &(*place)->chain;
    *place = entry->chain;
    list_remove(&table->entries, &entry->order);
}

void table_touch(struct table *table, struct table_entry *entry)
{
    list_remove(&table->entries, &entry->order);
    list_append(&table->entries, &entry->order);
}

void table_fini(struct table *table)
{
    free(table->buckets);
    *table = (struct table){0};
}
