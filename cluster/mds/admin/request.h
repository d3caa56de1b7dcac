/* Orders: the administrative requests of docs/programming/requests.md, as JSON. orders.c has the table of them. */
#pragma once

#include <jansson.h>

#include "mds/admin/typed_paths.h"
#include "mds/core/shares.h"

struct order {
    struct request *request;
    struct mds *mds;
    json_t *fields;
    json_t *answer; /* an object. If it stays empty, the answer is `id` */
    uint64_t id;
    uint64_t share; /* for the steps of a procedure: what it is about, */
    void *context;  /* and whatever else they need */
    size_t listed_bytes;
    uint64_t limit; /* on the entries of its list */
    char reason[REASON_MAX];
};

typedef int order_handler(struct order *order);

/* Both return `error`. An order that fails without a reason gets its errno's. */
int order_refuse(struct order *order, int error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Reads fields, as json_unpack does. */
int order_unpack(struct order *order, const char *format, ...);
/* Reads a field that may be missing, and may not be negative. */
int order_number(struct order *order, const char *field, uint64_t *number);

/* Within a transaction: the share, or the snapshot of it, that a field names; the file that "share" and a
 * field do. */
int order_share(struct order *order, const char *field, struct share *share);
int order_snapshot(struct order *order, const char *field, uint64_t share, struct share *snapshot);
int order_file(struct order *order, uint64_t share, const char *field, wire_attributes *file);
/* The same with its true path, in a share or a snapshot. */
int order_path(struct order *order, uint64_t tree, const char *field, struct found_path *found);
/* Refuses with what `error` means for a path. */
int order_refuse_path(struct order *order, int error, const char *typed);

/* For an order that is a procedure: runs a step of it, as request_step and request_decide do. */
int order_step(struct order *order, order_handler *step);
int order_decide(struct order *order, order_handler *step);

/* Makes a list in the answer, and adds `entry` to it unless that is NULL. False when the answer is full. */
bool order_list(struct order *order, const char *name, json_t *entry);

/* A list that can be longer than an answer is made a page at a time. Its entries are in the order of their
 * cursors, which are whatever numbers lead back to an entry, and mean the same to every server. */
struct list_cursor {
    uint64_t major;
    uint64_t minor;
    uint64_t part;
};

/* Makes the list, and tells the cursor with which this page begins: zeros for the first. */
int order_page_begin(struct order *order, const char *name, struct list_cursor *first);
/* Takes over `entry`. False if the page is full: the answer then says that the next begins with `cursor`. */
bool order_page_add(struct order *order, const char *name, json_t *entry, struct list_cursor cursor);

/* Strings in which what is not UTF-8 is escaped (spelling.h). A path can be typed back. */
json_t *json_text(const char *text);
json_t *json_path(const char *path);
json_t *json_count(uint64_t count);
/* Adds "share" and "path" to an entry, and returns it. */
json_t *order_locate(struct order *order, json_t *entry, uint64_t share, uint64_t inode);

order_handler order_lock_list, order_lock_break;
order_handler order_repair, order_check_start, order_check_report;
order_handler order_share_show, order_share_set, order_clone;
order_handler order_snapshot_create, order_snapshot_delete, order_snapshot_rollback, order_snapshot_clone;
order_handler order_snapshot_list, order_snapshot_diff;

/* A rehearsal takes its order's fields, refuses what that would refuse, and changes nothing. */
order_handler rehearse_clone, rehearse_snapshot_create, rehearse_snapshot_delete, rehearse_snapshot_rollback;
