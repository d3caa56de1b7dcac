#include "head/cache/loans.h"

#include <assert.h>
#include <stdlib.h>

#include "base/memory.h"

/* An offer stands for between one and two of these. */
#define OFFER_PERIOD (500 * MILLISECOND)

struct loan {
    struct table_entry entry;
    struct staging *staging;
    struct lent_pages pages;
    uint32_t spent; /* so many of the first pages have gone to a file */
    bool renewed;   /* within this period */
};

static struct loan *find(struct cache *cache, const struct staging *staging)
{
    return TABLE_FIND(&cache_loans(cache)->by_lane, struct loan, (uintptr_t)staging, 0);
}

static struct page *leave_loan(struct cache *cache, uint32_t number)
{
    struct page *page = page_by_number(cache, number);

    assert(!page->owner && page->holds == 1); /* LOAN1 */
    cache_give_room(cache, ROOM_LENT, 1);
    cache_give_room(cache, ROOM_HELD, 1);
    return page;
}

static void resize(struct cache *cache, struct loan *loan, uint32_t wanted)
{
    struct lent_pages *pages = &loan->pages;

    pages->count -= loan->spent;
    memmove(pages->numbers, pages->numbers + loan->spent, pages->count * sizeof *pages->numbers);
    loan->spent = 0;
    while (pages->count > wanted)
        page_release(cache, leave_loan(cache, pages->numbers[--pages->count]));
    uint64_t room = MIN(cache_room_left(cache, ROOM_LENT), cache_room_left(cache, ROOM_HELD));
    uint64_t more = MIN(wanted - pages->count, room);

    if (!more)
        return;
    cache_take_room(cache, ROOM_LENT, more);
    cache_take_room(cache, ROOM_HELD, more);
    for (; more; more--)
        pages->numbers[pages->count++] = page_number(cache, page_new_unowned(cache));
}

static void loan_free(struct cache *cache, struct loan *loan)
{
    resize(cache, loan, 0);
    table_remove(&cache_loans(cache)->by_lane, &loan->entry);
    free(loan);
}

/* It runs only while there are loans, so an idle head is not woken. */
static void withdraw_idle_offers(void *cache)
{
    while (cache_loans(cache)->by_lane.entries.count) {
        fiber_sleep(OFFER_PERIOD);
        table_for_each (struct loan, loan, &cache_loans(cache)->by_lane) {
            if (loan->renewed)
                loan->renewed = false;
            else if (staging_withdraw_loan(loan->staging))
                loan_free(cache, loan);
        }
    }
    cache_loans(cache)->watched = false;
}

static struct loan *loan_new(struct cache *cache, struct staging *staging)
{
    struct loans *loans = cache_loans(cache);
    struct loan *loan = TABLE_GET(&loans->by_lane, struct loan, (uintptr_t)staging, 0);

    loan->staging = staging;
    if (!loans->watched)
        fiber_start(NULL, withdraw_idle_offers, cache);
    loans->watched = true;
    return loan;
}

void loan_renew(struct cache *cache, struct staging *staging, const wire_access *write)
{
    if (!(write->flags & WRITE_BORROWS))
        return;
    struct loan *loan = find(cache, staging);

    if (!loan)
        loan = loan_new(cache, staging);
    else if (write->flags & WRITE_LENT)
        staging_clear_loan(staging);
    else if (!staging_withdraw_loan(staging))
        return;
    resize(cache, loan, (uint32_t)MIN(write->length / BLOCK_BYTES, LOAN_PAGES_MAX));
    loan->renewed = true;
    if (loan->pages.count)
        staging_offer_loan(staging, &loan->pages);
    else
        loan_free(cache, loan);
}

bool loan_end(struct cache *cache, struct staging *staging, bool closed)
{
    struct loan *loan = find(cache, staging);

    if (!loan)
        return true;
    if (!staging_withdraw_loan(staging) && !closed)
        return false;
    loan_free(cache, loan);
    return true;
}

struct loan *loan_filled(struct cache *cache, const struct staging *staging)
{
    struct loan *loan = find(cache, staging);

    return loan && !loan->spent && staging->loan.state == LOAN_TAKEN ? loan : NULL;
}

struct page *loan_spend(struct cache *cache, struct loan *loan)
{
    if (loan->spent == loan->pages.count)
        return NULL;
    return leave_loan(cache, loan->pages.numbers[loan->spent++]);
}
