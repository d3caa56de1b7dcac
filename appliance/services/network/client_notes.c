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
#include "lib/client_notes.h"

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

static void end_sessions_at(const char *address, const json_t *users, pid_t group)
{
    char path[PATH_MAX];
    DIR *directory = opendir(directory_of(address, path));

    for (const struct dirent *entry; directory && (entry = readdir(directory));) {
        const char *process =
            begins(entry->d_name, "smb ") ? strchr(entry->d_name + strlen("smb "), ' ') : NULL;
        pid_t smbd = process ? (pid_t)strtol(process, NULL, 10) : 0;
        char target[PATH_MAX] = "";

        if (smbd > 0 && readlinkat(dirfd(directory), entry->d_name, target, sizeof target - 1) > 0 &&
            strchr(target, '/') && json_object_get(users, strchr(target, '/') + 1) && getpgid(smbd) == group)
            kill(smbd, SIGTERM);
    }
    if (directory)
        closedir(directory);
}

void client_notes_end_sessions(const json_t *users, pid_t group)
{
    DIR *addresses = json_object_size(users) ? opendir(CLIENT_NOTES_DIRECTORY) : NULL;

    for (const struct dirent *entry; addresses && (entry = readdir(addresses));)
        if (entry->d_name[0] != '.')
            end_sessions_at(entry->d_name, users, group);
    if (addresses)
        closedir(addresses);
}
