/* A doubly linked list whose links sit inside its members. All zeros is an empty list. */
#pragma once

#include <assert.h>
#include <stdbool.h>

#include "base/macros.h"

struct list_link {
    struct list_link *next;
    struct list_link *previous;
};

struct list {
    struct list_link *first;
    struct list_link *last;
    size_t count;
};

/* Puts `link` behind `after`, or in front if that is NULL. */
static inline void list_insert(struct list *list, struct list_link *after, struct list_link *link)
{
    link->previous = after;
    link->next = after ? after->next : list->first;
    *(after ? &after->next : &list->first) = link;
    *(link->next ? &link->next->previous : &list->last) = link;
    list->count++;
}

static inline void list_append(struct list *list, struct list_link *link)
{
    list_insert(list, list->last, link);
}

static inline void list_remove(struct list *list, struct list_link *link)
{
    *(link->previous ? &link->previous->next : &list->first) = link->next;
    *(link->next ? &link->next->previous : &list->last) = link->previous;
    assert(list->first != link && list->last != link);
    *link = (struct list_link){0};
    list->count--;
}

/* For a link that is in this list or in none. */
static inline bool list_holds(const struct list *list, const struct list_link *link)
{
    return link->previous || list->first == link;
}

static inline void *member_owner(void *member, size_t offset)
{
    return member ? (char *)member - offset : NULL;
}

/* Like CONTAINER_OF, but NULL stays NULL. */
#define OWNER_OF(pointer, type, member) ((type *)member_owner(pointer, offsetof(type, member)))
#define LIST_FRONT(list, type, member) OWNER_OF((list)->first, type, member)

/* The body may remove `item`, and no other member. */
// NOLINTBEGIN(bugprone-macro-parentheses)
#define list_for_each(type, item, list, member)                     \
    for (type *item = LIST_FRONT(list, type, member), *item##_next; \
         item && (item##_next = OWNER_OF(item->member.next, type, member), true); item = item##_next)
// NOLINTEND(bugprone-macro-parentheses)
