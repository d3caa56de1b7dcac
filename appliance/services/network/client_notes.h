/* Reads the notes that Ganesha and smbd leave of their clients (lib/client_notes.h). */
#pragma once

#include "appliance/config/rows.h"
#include "lib/client_notes.h"

/* Makes the place for an address's notes. */
void client_notes_prepare(const char *address);

/* A number that changes when a note comes or goes. */
uint64_t client_notes_fingerprint(const char *address);

/* A new object: "PROTOCOL CLIENT" -> [[users], [shares]]. The keys of `connected` are of the same form, and
 * are those that have a connection. Notes that no longer hold are removed. */
json_t *client_notes_read(const char *address, const json_t *connected);

typedef bool client_note_test(const struct client_note *note, const json_t *context);

/* Ends each smbd that has left a note for which `must_end` holds. It is given the note's client, share and
 * user. A note may outlive its process, so only those in smbd's process `group` count. With an
 * empty object as its `context`, nothing is tested. */
void client_notes_end_sessions(client_note_test *must_end, const json_t *context, pid_t group);
