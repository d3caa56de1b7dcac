/* A list of files as a table (templates/files-table.html): sorted, filtered and cut to a page by the
 * manager, with a box to tick on each row that an action can take. */
#pragma once

#include "files_place.h"

struct files_column {
    const char *field;
    const char *label;
    bool has_bar; /* beside its number, in proportion to the largest */
};

/* What a row shows before its columns. Each is taken over, and all but the name may be NULL. */
struct files_row {
    json_t *name;
    const char *icon;
    json_t *href;
    json_t *note;
    json_t *choice;  /* the arguments with which an action takes it */
    json_t *buttons; /* [{label, href}]; or with a "choice" and an "action" in place of the href */
};

struct files_list {
    const char *operation;
    json_t *arguments;      /* taken over */
    const char *name_field; /* by which the first column sorts; NULL if this list cannot be sorted */
    const char *name_label;
    const char *sort; /* unless the address says otherwise; may be NULL */
    bool descending;
    struct files_column columns[6];
    struct files_row (*describe)(const struct files_place *place, const json_t *row);
    const char *actions[4]; /* of files_actions.h */
    const char *none;       /* what it says when it is empty */
};

json_t *files_table_model(const struct files_place *place, const struct files_list *list);

/* A size, or with "grown" in its field a difference of sizes, as people read it. */
json_t *files_cell(const json_t *row, const char *field);
