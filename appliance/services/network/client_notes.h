/* Reads the notes that Ganesha and smbd leave of their clients (lib/client_notes.h). */
#pragma once

#include "appliance/config/rows.h"

/* Makes the place for an address's notes. */
void client_notes_prepare(const char *address);

/* A number that changes when a note comes or goes. */
uint64_t client_notes_fingerprint(const char *address);

/* A new object: "PROTOCOL CLIENT" -> [[users], [shares]]. The keys of `connected` are of the same form, and
 * are those that have a connection. Notes that no longer hold are removed. */
json_t *client_notes_read(const char *address, const json_t *connected);

/* Ends each smbd that serves a user who is a key of `users`. A note may outlive its process, so only those in
 * smbd's process `group` count. */
void client_notes_end_sessions(const json_t *users, pid_t group);
