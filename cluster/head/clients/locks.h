/* The byte-range locks and share modes of this head's clients. The server decides; this copy is for the
 * next server's hello.
 */
#pragma once

#include "head/clients/client.h"

struct head_locks *head_locks_new(void);

int locks_call(struct client *client, struct mount *mount, const wire_handle *file, wire_lock lock,
               wire_reply *reply);
/* A CALL_CREATE with a share mode. */
int locks_create(struct client *client, struct mount *mount, const wire_call *call, wire_reply *reply);
/* It does not wait. This head's later calls come after it. */
void locks_end_share_mode(struct client *client, struct mount *mount, const wire_handle *file,
                          uint64_t owner);
void locks_end_client(struct client *client, struct mount *mount);
void locks_recall_delegation(struct mount *mount, const wire_held_lock *delegation);
void locks_broken(struct mount *mount, const wire_held_lock *broken);
void locks_report(const struct mount *mount, wire_hello *hello);
