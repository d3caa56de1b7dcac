/* One administrative request of docs/programming/requests.md, as it is served: reading its JSON, and making
 * its answer. table.c lists them. */
#pragma once

#include <jansson.h>

#include "mds/admin/typed_paths.h"
#include "mds/core/shares.h"
#include "store/pace.h"

enum { LIST_ENTRIES_MAX = 10000 };

struct admin_request {
    struct request *request;
    struct mds *mds;
    struct pace *pace; /* set only on a view */
    bool is_dry_run;
    json_t *fields;
    json_t *answer; /* an object. If it stays empty, the answer is `id` */
    uint64_t id;
    uint64_t share; /* for the steps of a procedure: what it is about, */
    void *context;  /* and whatever else they need */
    size_t listed_bytes;
    uint64_t limit; /* on the entries of its list */
    char reason[REASON_MAX];
};

/* One named `dry_run_*` takes its request's fields, refuses what that would refuse, and changes nothing. */
typedef int admin_handler(struct admin_request *admin);

/* Both return `error`. A request that fails without a reason gets its errno's. */
int admin_refuse(struct admin_request *admin, int error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Reads fields, as json_unpack does. */
int admin_unpack(struct admin_request *admin, const char *format, ...);
/* Reads a field that may be missing, and may not be negative. */
int admin_number(struct admin_request *admin, const char *field, uint64_t *number);

/* `what` is plural, as "locked snapshots". */
int admin_need_format_2(struct admin_request *admin, const char *what);
int admin_refuse_if_replica(struct admin_request *admin, const struct share *share);

/* Within a transaction: the share, or the snapshot of it, that a field names; the file that "share" and a
 * field do. */
int admin_share(struct admin_request *admin, const char *field, struct share *share);
int admin_snapshot(struct admin_request *admin, const char *field, uint64_t share, struct share *snapshot);
int admin_file(struct admin_request *admin, uint64_t share, const char *field, wire_attributes *file);
/* The tree that "share" and, if it is there, "snapshot" name. */
int admin_tree(struct admin_request *admin, uint64_t *tree);
/* A file with its true path, in a share or a snapshot. */
int admin_path(struct admin_request *admin, uint64_t tree, const char *field, struct found_path *found);
/* Refuses with what `error` means for a path. */
int admin_refuse_path(struct admin_request *admin, int error, const char *typed);
/* Answers with the true path of one that was typed. */
admin_handler admin_path_find;

/* For an admin request that is a procedure: runs a step of it, as request_step and request_decide do. */
int admin_step(struct admin_request *admin, admin_handler *step);
int admin_decide(struct admin_request *admin, admin_handler *step);
/* A step that waits for no node under the lock, since it can be run again (STORE3). */
int admin_repeatable_step(struct admin_request *admin, admin_handler *step);
/* One that only reads, and makes the whole answer. */
int admin_read(struct admin_request *admin, admin_handler *step);
/* For long work of a procedure: it goes on while somebody waits for the answer. */
struct pace admin_pace(struct admin_request *admin);
/* For a procedure: has the shadow run its part for a view, and takes over that answer. */
admin_handler admin_read_long;

/* Makes a list in the answer, and adds `entry` to it unless that is NULL. False when the answer is full. */
bool admin_list(struct admin_request *admin, const char *name, json_t *entry);

/* A list that can be longer than an answer is made a page at a time. Its entries are in the order of their
 * cursors, which are whatever numbers lead back to an entry, and mean the same to every server. */
struct list_cursor {
    uint64_t major;
    uint64_t minor;
    uint64_t part;
};

/* Makes the list, and tells the cursor with which this page begins: zeros for the first. */
int admin_page_begin(struct admin_request *admin, const char *name, struct list_cursor *first);
/* Takes over `entry`. False if the page is full: the answer then says that the next begins with `cursor`. */
bool admin_page_add(struct admin_request *admin, const char *name, json_t *entry, struct list_cursor cursor);
/* Ends a page that is not full. */
void admin_page_end(struct admin_request *admin, struct list_cursor next);

/* Strings in which what is not UTF-8 is escaped (spelling.h). A path can be typed back. */
json_t *json_text(const char *text);
json_t *json_path(const char *path);
json_t *json_count(uint64_t count);
/* Adds "share" and "path" to an entry, and returns it. */
json_t *admin_locate(struct admin_request *admin, json_t *entry, uint64_t share, uint64_t inode);

/* Adds a job about `subject`, and answers with its id. */
int admin_start_job(struct admin_request *admin, struct job_record record, const char *subject);
