/* The sections of the menu. Each shows some lists, and every operation is reached from one of them. */
#pragma once

#include "appliance/protocol/operations.h"
#include "listing_spec.h"

enum { SECTION_LISTS_MAX = 6 };

struct context;

struct section {
    const char *path;
    const char *label;
    const char *icon;
    const char *nouns; /* of the operations that belong here, beside those on its lists */
    const char *job;   /* the menu's heading for it and those that follow, if it is the first of them */
    struct listing_spec lists[SECTION_LISTS_MAX];
    void (*serve)(const struct context *context, const struct section *section); /* if its page is its own */
};

/* NULL if no section has that path. */
const struct section *sections_find(const char *path);

/* Whether the operation belongs to one of the section's lists. */
bool sections_lists(const struct section *section, const struct operation *operation);

/* Whether this head has the section: only the image has /machine. */
bool sections_has(const char *path);

/* The menu, as {main, jobs}, with the section at `current` marked. */
json_t *sections_navigation(const char *current);

/* {text, href} of the section that shows the operation's result, or NULL if none does. */
json_t *sections_link_to(const struct operation *operation);

/* {text, href} that leads to a list on its page; for any other operation, to its section. */
json_t *sections_place_of(const struct operation *operation);

/* The path of the section that offers an operation. */
const char *sections_home(const struct operation *operation);
