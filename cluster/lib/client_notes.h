/* How Ganesha and smbd tell lernas-manager which user of which client uses which share.
 *
 * A note is a symbolic link, which is made in one step, in the directory of the service address that the
 * client came to. Notes only inform: a server goes on if it cannot leave one.
 *
 *   name    "PROTOCOL CLIENT PROCESS NUMBER". PROCESS is the smbd's id, or 0 for NFS.
 *   target  "SHARE/USER"
 *
 * The manager removes the notes of an smbd that has gone, and those of an NFS client that has no connection.
 */
#pragma once

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#define CLIENT_NOTES_DIRECTORY "/run/lernas/clients"

struct client_note {
    const char *address;
    const char *protocol;
    const char *client;
    pid_t process;
    uint64_t number; /* tells it from the same client's other notes */
    const char *share;
    const char *user;
};

/* To take the note back, unlink `path`. */
static inline int client_note_leave(const struct client_note *note, char path[PATH_MAX])
{
    char target[PATH_MAX];

    snprintf(path, PATH_MAX, CLIENT_NOTES_DIRECTORY "/%s/%s %s %d %" PRIu64, note->address, note->protocol,
             note->client, note->process, note->number);
    snprintf(target, sizeof target, "%s/%s", note->share, note->user);
    return symlink(target, path);
}
