#include "appliance/services/network/client_notes.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "base/macros.h"
#include "base/text.h"

/* An NFS client may claim any number of uids, and every report would carry them. */
enum { USERS_MAX = 256 };

/* A new connection may not have been listed yet. */
enum { NEW_SECONDS = 2 };

static const char *directory_of(const char *address, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, CLIENT_NOTES_DIRECTORY "/%s", address);
    return path;
}

void client_notes_prepare(const char *address)
{
    char path[PATH_MAX];

    directory_make(directory_of(address, path), 0700);
}

uint64_t client_notes_fingerprint(const char *address)
{
    char path[PATH_MAX];
    struct stat status;

    if (stat(directory_of(address, path), &status))
        return 0;
    /* The clock of a directory is coarse, but on tmpfs its size counts its entries. */
    return (uint64_t)status.st_mtim.tv_sec * SECOND + (uint64_t)status.st_mtim.tv_nsec +
           (uint64_t)status.st_size;
}

static bool is_new(int directory, const char *name)
{
    struct stat status;

    return !fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) &&
           llabs(time(NULL) - status.st_mtime) <= NEW_SECONDS;
}

static bool add_once(json_t *list, const char *text, size_t most)
{
    return list_has(list, text) ||
           (json_array_size(list) < most && json_array_append_new(list, json_string(text)) == 0);
}

/* False if the note is of no more use. */
static bool add_note(json_t *notes, int directory, const char *name, const json_t *connected)
{
    char key[NAME_MAX + 1];
    char share[PATH_MAX] = "";

    snprintf(key, sizeof key, "%s", name);

    char *client = strchr(key, ' ');
    char *end = client ? strchr(client + 1, ' ') : NULL;
    char *user = readlinkat(directory, name, share, sizeof share - 1) > 0 ? strchr(share, '/') : NULL;

    if (!end || !user)
        return false;
    *end = *user++ = '\0';

    pid_t smbd = (pid_t)strtol(end + 1, NULL, 10);
    bool from_smbd = smbd > 0;

    if (from_smbd && kill(smbd, 0) != 0)
        return false;
    if (!from_smbd && !json_object_get(connected, key) && !is_new(directory, name))
        return false;
    if (!json_object_get(notes, key))
        json_object_set_new(notes, key, json_pack("[[], []]"));

    const json_t *lists = json_object_get(notes, key);

    return add_once(json_array_get(lists, 1), text_repair_utf8(share), SIZE_MAX) &&
           (add_once(json_array_get(lists, 0), text_repair_utf8(user), USERS_MAX) || from_smbd);
}

json_t *client_notes_read(const char *address, const json_t *connected)
{
    char path[PATH_MAX];
    DIR *directory = opendir(directory_of(address, path));
    json_t *notes = json_object();

    if (!directory)
        return notes;
    for (const struct dirent *entry; (entry = readdir(directory));)
        if (entry->d_name[0] != '.' && !add_note(notes, dirfd(directory), entry->d_name, connected))
            unlinkat(dirfd(directory), entry->d_name, 0);
    closedir(directory);
    return notes;
}

static void end_session(int directory, const char *name, client_note_test *must_end, const json_t *context,
                        pid_t group)
{
    char words[NAME_MAX + 1];
    char target[PATH_MAX] = "";

    if (!begins(name, "smb ") || readlinkat(directory, name, target, sizeof target - 1) <= 0)
        return;
    snprintf(words, sizeof words, "%s", name + strlen("smb "));

    char *process = words;
    char *user = target;
    struct client_note note = {.client = strsep(&process, " "), .share = strsep(&user, "/")};

    note.user = user;
    note.process = process ? (pid_t)strtol(process, NULL, 10) : 0;
    if (note.process > 0 && note.user && must_end(&note, context) && getpgid(note.process) == group)
        kill(note.process, SIGTERM);
}

void client_notes_end_sessions(client_note_test *must_end, const json_t *context, pid_t group)
{
    DIR *addresses = json_object_size(context) ? opendir(CLIENT_NOTES_DIRECTORY) : NULL;
    char path[PATH_MAX];

    for (const struct dirent *address; addresses && (address = readdir(addresses));) {
        DIR *notes = address->d_name[0] != '.' ? opendir(directory_of(address->d_name, path)) : NULL;

        for (const struct dirent *note; notes && (note = readdir(notes));)
            end_session(dirfd(notes), note->d_name, must_end, context, group);
        if (notes)
            closedir(notes);
    }
    if (addresses)
        closedir(addresses);
}
