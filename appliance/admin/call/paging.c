#include "appliance/admin/call/paging.h"

#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

#include "appliance/config/files.h"
#include "base/macros.h"
#include "base/memory.h"

/* The whole answer is one message, which no caller reads beyond FILE_SIZE_MAX. */
enum { ROWS_BYTES_MAX = FILE_SIZE_MAX / 4 * 3 };
/* Held beyond those that are wanted, so that a short page is not sorted again for each row. */
enum { SPARE_ROWS = 256 };

enum { HELD_KEY, HELD_ARRIVAL, HELD_BYTES, HELD_ROW };

bool paging_matches(const json_t *row, const char *columns, const char *wanted)
{
    if (!*wanted)
        return true;

    json_t *names = list_split(columns);
    bool found = false;

    for (size_t i = 0; i < json_array_size(names) && !found; i++) {
        char *cell = operation_cell(row, json_string_value(json_array_get(names, i)));

        found = strcasestr(cell, wanted);
        free(cell);
    }
    json_decref(names);
    return found;
}

static bool is_reordered(const struct call *call)
{
    return *call_text(call, "sort") || row_flag(call->arguments, "descending");
}

/* How many rows there are up to the end of those asked for. Neither count passes 2^63 - 1. */
static uint64_t rows_wanted(const struct call *call)
{
    if (!call_has(call, "limit"))
        return UINT64_MAX;
    return (uint64_t)row_number(call->arguments, "skip") + (uint64_t)row_number(call->arguments, "limit");
}

/* A number, a text without case, or null for an empty cell. */
static json_t *key_of(json_t *cell)
{
    if (json_is_number(cell))
        return json_incref(cell);

    char *text = value_text(cell);
    char *folded = *text ? (char *)utf8proc_NFKC_Casefold((const uint8_t *)text) : NULL;
    json_t *key = folded ? json_string(folded) : json_null();

    free(folded);
    free(text);
    return key;
}

/* In a column of both, such as a user or else a uid, numbers come before texts. */
static int compare_keys(const json_t *one, const json_t *other)
{
    if (json_is_integer(one) && json_is_integer(other))
        return ORDER_OF(json_integer_value(one), json_integer_value(other));
    if (json_is_number(one) && json_is_number(other))
        return ORDER_OF(json_number_value(one), json_number_value(other));
    if (json_is_string(one) && json_is_string(other))
        return ORDER_OF(strverscmp(json_string_value(one), json_string_value(other)), 0);
    return ORDER_OF(json_is_string(one), json_is_string(other));
}

static int compare_held(const void *left, const void *right, void *descending)
{
    const json_t *one = *(json_t *const *)left;
    const json_t *other = *(json_t *const *)right;
    const json_t *key = json_array_get(one, HELD_KEY);
    const json_t *other_key = json_array_get(other, HELD_KEY);

    if (json_is_null(key) != json_is_null(other_key))
        return json_is_null(key) ? 1 : -1;

    int order = compare_keys(key, other_key);

    if (!order)
        order = compare_keys(json_array_get(one, HELD_ARRIVAL), json_array_get(other, HELD_ARRIVAL));
    return *(bool *)descending ? -order : order;
}

/* Puts what is held in order, and lets go of the rows beyond those that are wanted. */
static void sort_and_cut(struct paging *paging)
{
    size_t count = json_array_size(paging->held);
    json_t **order = memory_new((count + 1) * sizeof(json_t *));
    bool descending = row_flag(paging->call->arguments, "descending");
    uint64_t wanted = rows_wanted(paging->call);

    rows_for_each (held, paging->held)
        order[held_index] = json_incref(held);
    qsort_r(order, count, sizeof(json_t *), compare_held, &descending);
    json_array_clear(paging->held);
    for (size_t i = 0; i < count; i++) {
        if (i < wanted)
            json_array_append(paging->held, order[i]);
        else
            paging->bytes -= (size_t)json_integer_value(json_array_get(order[i], HELD_BYTES));
        json_decref(order[i]);
    }
    free(order);
}

static bool refuse_length(struct paging *paging)
{
    size_t count = json_array_size(paging->held) - 1;

    if (is_reordered(paging->call) && row_number(paging->call->arguments, "skip"))
        return call_refuse_as(
            paging->call, REFUSAL_LIMIT, "skip",
            "only the first %zu rows or so of this list can be sorted; narrow it with --matching, "
            "or come from its other end with --descending",
            count);
    return call_refuse_as(paging->call, REFUSAL_LIMIT, "limit",
                          "the list has more than the %zu rows that fit one answer; narrow it with "
                          "--matching, or page through it with --limit and --skip",
                          count);
}

bool paging_has_enough(const struct paging *paging)
{
    return !is_reordered(paging->call) && (uint64_t)paging->arrivals >= rows_wanted(paging->call);
}

bool paging_offer(struct paging *paging, json_t *row)
{
    struct call *call = paging->call;
    const char *columns = paging->searched ? paging->searched : call->operation->columns;

    if (paging_has_enough(paging) || !paging_matches(row, columns, call_text(call, "matching")))
        return true;
    paging->arrivals++;
    /* In the list's own order, a row that is skipped need not be held. */
    if (!is_reordered(call) && paging->arrivals <= row_number(call->arguments, "skip"))
        return true;
    if (!paging->held)
        paging->held = config_keep(call->config, json_array());

    size_t bytes = json_dumpb(row, NULL, 0, JSON_COMPACT) + 1;
    json_t *key = key_of(json_object_get(row, call_text(call, "sort")));

    json_array_append_new(
        paging->held, json_pack("[o, I, I, O]", key, (json_int_t)paging->arrivals, (json_int_t)bytes, row));
    paging->bytes += bytes;

    size_t count = json_array_size(paging->held);
    uint64_t spare = count - MIN(count, rows_wanted(call));

    if (spare > count / 2 + SPARE_ROWS || (spare >= SPARE_ROWS && paging->bytes > ROWS_BYTES_MAX))
        sort_and_cut(paging);
    return paging->bytes <= ROWS_BYTES_MAX || refuse_length(paging);
}

bool paging_answer(struct paging *paging)
{
    struct call *call = paging->call;
    json_t *rows = json_array();
    size_t skip = 0;

    if (is_reordered(call)) {
        sort_and_cut(paging);
        skip = (size_t)row_number(call->arguments, "skip");
    }
    rows_for_each (held, paging->held)
        if (held_index >= skip)
            json_array_append(rows, json_array_get(held, HELD_ROW));
    return call_answer(call, rows);
}

bool paging_apply(struct call *call)
{
    if (!call->operation->columns || call->operation->pages_itself || !json_is_array(call->result))
        return true;

    struct paging paging = {.call = call};

    rows_for_each (row, call->result)
        if (!paging_offer(&paging, row))
            return false;
    return paging_answer(&paging);
}
