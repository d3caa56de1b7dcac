/* Browsing a share or a snapshot: a file's attributes, a directory's entries, and their totals. */
#pragma once

#include "mds/admin/request.h"

/* These bring the totals up to date, for as long as the request's patience lasts. */
admin_handler admin_file_show, admin_file_shares;
/* The parts that run on a view. A list only reads the totals that there are. */
admin_handler read_file_show, read_file_shares, read_file_list;

/* Within a transaction: the file that "path" names in that tree, not by way of ".snapshots". */
int admin_path_within(struct admin_request *admin, uint64_t tree, struct found_path *found);
/* Outside one: has the heads commit what clients have written to the request's tree. */
int admin_flush_tree(struct admin_request *admin);
/* A new entry with a file's type, size, owner and time. A directory has no size. */
json_t *json_file(const wire_attributes *file);
