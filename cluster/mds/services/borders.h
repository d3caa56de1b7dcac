/* The borders of directory quotas: where they are drawn, and what may cross them.
 *
 * BORDER1. What a client moves across a border is counted on the other side in the same transaction, and only
 *          if the quotas that it enters have room. What cannot be so counted gets -EXDEV, and is copied.
 * BORDER2. No client gives a file names on both sides of a border.
 *
 * All calls are made within a transaction.
 */
#pragma once

#include "mds/core/request.h"

/* For a file that is being made in the directory, and has not been saved. */
int border_inherit(struct request *request, const wire_attributes *directory, wire_attributes *file);
/* Before a file gets a name in `to`. `from` is the directory that it leaves; or for a link the file itself,
 * with that link counted. */
int border_cross(struct request *request, const wire_attributes *from, const wire_attributes *to,
                 wire_attributes *file);
/* The same for a copy that the server has made, and that the quotas around `to` have admitted. */
int border_settle(struct request *request, const wire_attributes *to, wire_attributes *file,
                  struct usage_record weight);

/* Draws a border round a directory, with a quota that has no limits yet; and takes one away. */
int border_draw(struct request *request, wire_attributes *directory);
int border_erase(struct request *request, wire_attributes *directory);
