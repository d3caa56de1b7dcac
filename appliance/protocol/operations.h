/* The one table of administrative operations. The command line, its manual page, its completion and the
 * web admin are all made from it, so each can do all that the others can. */
#pragma once

#include <jansson.h>

#include "appliance/config/refusal.h"

enum parameter_type {
    PARAMETER_TEXT,
    PARAMETER_NAME,     /* text that may be a number, such as a user or its id */
    PARAMETER_SECRET,   /* text that is never echoed or logged */
    PARAMETER_NUMBER,   /* 0 to 2^32 - 2 */
    PARAMETER_COUNT,    /* 0 to 2^63 - 1 */
    PARAMETER_SIZE,     /* bytes; as text also 50M, 1.5 GiB */
    PARAMETER_DURATION, /* seconds; as text also 15m, 7 days */
    PARAMETER_FLAG,     /* true when named */
    PARAMETER_SWITCH,   /* yes or no */
    PARAMETER_LIST,     /* texts; as one text, separated by commas */
    PARAMETER_DOCUMENT, /* long text; the command line names the file that holds it */
};

struct parameter {
    const char *name; /* lower case, with hyphens */
    enum parameter_type type;
    const char *help;
    bool required;
    bool positional;
    bool wraps;          /* a secret that may come broken into lines */
    const char *choices; /* the only values allowed, as "mirror|stripe", or NULL */
};

/* As the last of the choices, it stands for any layout with parity, such as 8+2. */
#define PARITY_CHOICE "K+M"

/* False for any other text. */
bool parity_parse(const char *text, unsigned *data_columns, unsigned *parity_columns);
/* The length of the choices that stand for themselves. */
size_t choices_length(const char *choices);

enum operation_effect {
    OPERATION_READS,
    OPERATION_CHANGES,
    OPERATION_DESTROYS, /* loses data; has a flag "yes", without which it only says what would be lost */
};

enum operation_audience {
    AUDIENCE_BY_EFFECT, /* those who may only look may ask for it if it only reads */
    AUDIENCE_READERS,   /* they may in any case */
    AUDIENCE_ANYONE,    /* it needs no token */
};

struct call;

struct operation {
    const char *name; /* as typed: "status", "share create" */
    const char *summary;
    enum operation_effect effect;
    const struct parameter *parameters; /* ends with a NULL name; may be NULL */
    const char *columns;                /* if the result is a list: the fields for a table, as "name,id" */
    bool (*handler)(struct call *call); /* NULL outside lernas-manager */
    enum operation_audience audience;
    /* Of one that does not only read (preview.h). NULL as the handler is. */
    bool (*preview)(struct call *call);
    bool tells_losses; /* its result has, as "losses", what its preview says that it destroys or cuts off */
    bool pages_itself; /* its handler heeds the common parameters of lists (paging.h) */
    const char *keys;  /* if a list's first column does not tell its rows apart: the parameters that do */
    const char *file;  /* if the result is a text to keep: the name under which a browser saves it */
    /* It could lead to the loss of a locked snapshot (snapshot_locks.h): with this parameter, or with ""
     * always. */
    const char *endangers_locks;
    bool names_files; /* the result quotes the names of users' files, so it stays out of a support bundle */
};

/* Ends with a NULL name. */
extern const struct operation operations[];

/* NOLINTBEGIN(bugprone-macro-parentheses): `each` is a declarator */
#define parameters_for_each(each, operation) \
    for (const struct parameter *each = (operation)->parameters; each && each->name; each++)
#define common_parameters_for_each(each, operation) \
    for (const struct parameter *each = operation_common_parameters(operation); each && each->name; each++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Writes an operation's list of parameters, with its end. */
#define PARAMETERS(...) ((const struct parameter[]){__VA_ARGS__, {0}})

const struct operation *operation_find(const struct operation *table, const char *name);

/* The options that an operation has without listing them: "dry-run" unless it only reads, and "matching",
 * "sort", "descending", "skip" and "limit" if its result is a list. They end with a NULL name. */
const struct parameter *operation_common_parameters(const struct operation *operation);

/* One of its own, or a common one. */
const struct parameter *operation_parameter(const struct operation *operation, const char *name);
bool operation_open_to_readers(const struct operation *operation);

/* A field of a result as people read it. Its name tells its unit: "bytes", "seconds" or "microseconds"
 * anywhere in it, or "progress" for a percentage. Free it. */
char *operation_cell(const json_t *row, const char *column);

/* A new list of the names in `columns`, less those that none of the rows has. */
json_t *operation_columns(const char *columns, const json_t *rows);

/* The column's name without its unit, which each cell gives. */
const char *operation_heading(const char *column);

/* Checks `given` against the operation's parameters, and returns the arguments with each in its own JSON
 * type. Any of them may be given as text, as a form or a command line has it. "sort" comes out as one of
 * the operation's `columns`. NULL if they do not fit. */
json_t *operation_arguments(const struct operation *operation, json_t *given, struct refusal *refusal);
