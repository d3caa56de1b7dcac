/* The kinds of section in the configuration's text, for its writer and its reader. */
#pragma once

struct section_kind {
    const char *word;
    const char *table;
    const char *key;     /* the column that the heading gives; NULL for the one cluster */
    const char *columns; /* those that the text holds, in its order */
    const char *fixed;   /* those of them that a row keeps for life */
    const char *pruned;  /* which rows go if the text lacks them, as an SQL condition */
    /* The columns that the first release's exports lack, and leave as they are; NULL if they lack the
     * kind. */
    const char *later;
};

enum { SECTION_KINDS = 15 };

/* The cluster's comes first. */
extern const struct section_kind section_kinds[SECTION_KINDS];
