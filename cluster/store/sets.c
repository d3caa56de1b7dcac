#include "store/sets.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bitmap.h"

struct changes {
    struct table_entry entry;
    struct ranges added;
    struct ranges removed;
};

struct page {
    struct range numbers;
    uint8_t bits[CHUNK_BLOCKS_MAX / 8];
};

static void forget_changes(struct sets *sets)
{
    table_for_each (struct changes, changes, &sets->changes) {
        table_remove(&sets->changes, &changes->entry);
        ranges_clear(&changes->added);
        ranges_clear(&changes->removed);
        free(changes);
    }
    sets->change_count = 0;
}

void sets_fini(struct sets *sets)
{
    forget_changes(sets);
    table_fini(&sets->changes);
}

enum change { ADD, REMOVE, FORGET };

static void change(struct sets *sets, unsigned set, struct range numbers, enum change kind)
{
    struct changes *changes = TABLE_GET(&sets->changes, struct changes, set, 0);

    sets->change_count -= changes->added.count + changes->removed.count;
    (kind == ADD ? ranges_add : ranges_remove)(&changes->added, numbers);
    (kind == REMOVE && sets->paged ? ranges_add : ranges_remove)(&changes->removed, numbers);
    sets->change_count += changes->added.count + changes->removed.count;
}

void sets_add(struct sets *sets, unsigned set, struct range numbers)
{
    change(sets, set, numbers, ADD);
}

void sets_remove(struct sets *sets, unsigned set, struct range numbers)
{
    change(sets, set, numbers, REMOVE);
}

static struct key page_key(unsigned set, uint64_t index)
{
    return (struct key){SET_OBJECTS + set, KIND_SET, index};
}

static void overlay(struct page *page, const struct ranges *ranges, bool value)
{
    const struct range *range;

    for (struct range left = page->numbers; (range = ranges_overlap(ranges, left)); left.start = range->end)
        bitmap_fill(page->bits, MAX(range->start, left.start) - page->numbers.start,
                    MIN(range->end, left.end) - page->numbers.start, value);
}

/* The page around `number`, with the changes. */
static int read_page(struct sets *sets, unsigned set, uint64_t number, struct page *page)
{
    const struct changes *changes = TABLE_GET(&sets->changes, struct changes, set, 0);
    struct key key = page_key(set, number / sets->page_bits);
    struct item item;
    int error = sets->paged ? sets->items.next(sets->items.context, key, key, &item) : -ENOENT;

    page->numbers = (struct range){key.offset * sets->page_bits, (key.offset + 1) * sets->page_bits};
    if (error == -ENOENT)
        memset(page->bits, 0, bitmap_bytes(sets->page_bits));
    else if (error)
        return error;
    else if (!item_read(&item, page->bits, bitmap_bytes(sets->page_bits)))
        return -EIO;
    overlay(page, &changes->added, true);
    overlay(page, &changes->removed, false);
    return 0;
}

/* Steps `*number` on to the next page that may have a member. */
static int skip_empty_pages(struct sets *sets, unsigned set, uint64_t *number)
{
    const struct changes *changes = TABLE_GET(&sets->changes, struct changes, set, 0);
    const struct range *added = ranges_overlap(&changes->added, (struct range){*number, RANGE_END});
    uint64_t next = added ? added->start : RANGE_END;
    struct item item;
    int error = sets->paged ? sets->items.next(sets->items.context, page_key(set, *number / sets->page_bits),
                                               page_key(set, MIN(next, UINT32_MAX) / sets->page_bits), &item)
                            : -ENOENT;

    if (!error)
        next = MIN(next, item.key.offset * sets->page_bits);
    else if (error != -ENOENT || !added)
        return error;
    *number = MAX(*number, next);
    return 0;
}

static int find(struct sets *sets, unsigned set, uint64_t *number, bool member)
{
    struct page page;

    for (uint64_t from = *number;; from = page.numbers.end) {
        int error = member ? skip_empty_pages(sets, set, &from) : 0;

        if (error || (error = read_page(sets, set, from, &page)))
            return error;
        uint32_t bit = bitmap_find(page.bits, (uint32_t)(from - page.numbers.start), sets->page_bits, member);

        if (bit < sets->page_bits) {
            *number = page.numbers.start + bit;
            return 0;
        }
    }
}

int sets_next(struct sets *sets, unsigned set, uint64_t *number)
{
    return find(sets, set, number, true);
}

int sets_next_absent(struct sets *sets, unsigned set, uint64_t *number)
{
    return find(sets, set, number, false);
}

static int save_page(struct sets *sets, unsigned set, uint64_t number)
{
    struct page page;
    size_t size = bitmap_bytes(sets->page_bits);
    int error = read_page(sets, set, number, &page);

    if (error)
        return error;
    while (size && !page.bits[size - 1])
        size--;
    error = sets->items.set(sets->items.context, &(struct item){page_key(set, number / sets->page_bits),
                                                                size ? page.bits : NULL, size});
    if (!error)
        change(sets, set, page.numbers, FORGET);
    return error;
}

static int save_ranges(struct sets *sets, unsigned set, const struct ranges *ranges)
{
    const struct range *range;
    int last_error = 0;

    for (uint64_t from = 0; (range = ranges_overlap(ranges, (struct range){from, RANGE_END}));) {
        from = MAX(from, range->start);
        int error = save_page(sets, set, from);

        last_error = error ? error : last_error;
        from += sets->page_bits - from % sets->page_bits;
    }
    return last_error;
}

int sets_save(struct sets *sets)
{
    int last_error = 0;

    if (!sets->paged)
        return 0;
    table_for_each (struct changes, changes, &sets->changes) {
        int error = save_ranges(sets, (unsigned)changes->entry.major, &changes->added);

        if (error || (error = save_ranges(sets, (unsigned)changes->entry.major, &changes->removed)))
            last_error = error;
    }
    return last_error;
}

int sets_clear(struct sets *sets)
{
    struct item item;
    int error;

    forget_changes(sets);
    while ((error = sets->items.next(sets->items.context, page_key(0, 0), KEY_END, &item)) == 0 &&
           (error = sets->items.set(sets->items.context, &(struct item){.key = item.key})) == 0)
        continue;
    return error == -ENOENT ? 0 : error;
}
