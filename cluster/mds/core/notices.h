/* Notices: telling SMB servers what other clients change. Samba tells of its own clients' changes itself.
 * A handler notes what it does, and the notices go out if its transaction is kept. */
#pragma once

#include "mds/core/directory.h"

void notice_name(struct request *request, const struct place *place, wire_action action, uint32_t mode);
void notice_file(struct request *request, const wire_attributes *file, wire_action action);
/* A commit has no context: its flags tell whose writes it holds. */
void notice_write(struct request *request, const wire_attributes *file);

void notices_post(struct request *request);
void notices_drop(struct request *request);

handler handle_watch;
