#include "appliance/crypt/watcher.h"

#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/unlocked.h"
#include "appliance/crypt/holder.h"
#include "base/macros.h"
#include "base/memory.h"

#define LOOK_PERIOD (100 * MILLISECOND)

enum { LOOKS_PER_SCAN = 30, PATIENCE_MILLISECONDS = 5000 };

struct holder {
    pid_t pid;
    dev_t device;
    ino_t inode; /* 0 for a block device */
    char link[sizeof UNLOCKED_DIRECTORY + NAME_MAX + 1];
};

static struct holder *holders;
static size_t holder_count;

static void reap(void)
{
    for (pid_t pid; (pid = waitpid(-1, NULL, WNOHANG)) > 0;) {
        size_t i = 0;

        while (i < holder_count && holders[i].pid != pid)
            i++;
        if (i < holder_count) {
            unlink(holders[i].link);
            holders[i] = holders[--holder_count];
        }
    }
}

static bool is_taken(const struct holder *wanted)
{
    for (size_t i = 0; i < holder_count; i++)
        if ((holders[i].device == wanted->device && holders[i].inode == wanted->inode) ||
            strcmp(holders[i].link, wanted->link) == 0)
            return true;
    return false;
}

static void try_disk(const char *path, const json_t *keys, int ready)
{
    struct stat status;

    if (strchr(path, ',') || stat(path, &status) || !(S_ISBLK(status.st_mode) || S_ISREG(status.st_mode)))
        return;

    bool is_device = S_ISBLK(status.st_mode);
    struct holder holder = {.device = is_device ? status.st_rdev : status.st_dev,
                            .inode = is_device ? 0 : status.st_ino};
    char *link = unlocked_link(path);

    snprintf(holder.link, sizeof holder.link, "%s", link);
    free(link);
    holder.pid = is_taken(&holder) ? -1 : fork();
    if (holder.pid == 0) {
        holder_run(path, keys, ready);
        _exit(0);
    }
    if (holder.pid > 0)
        APPEND(holders, holder_count) = holder;
}

/* Nothing is written to the pipe: it ends when each new holder has closed it. */
static void scan(const json_t *orders)
{
    int ends[2];

    if (pipe(ends))
        return;
    rows_for_each (pattern, json_object_get(orders, "patterns")) {
        glob_t found = {0};

        (void)glob(json_string_value(pattern), 0, NULL, &found);
        for (size_t i = 0; i < found.gl_pathc; i++)
            try_disk(found.gl_pathv[i], json_object_get(orders, "keys"), ends[1]);
        globfree(&found);
    }
    close(ends[1]);
    poll(&(struct pollfd){.fd = ends[0]}, 1, PATIENCE_MILLISECONDS);
    close(ends[0]);
}

int watcher_run(const char *orders_file)
{
    int64_t settled = 0;

    directory_remove(UNLOCKED_DIRECTORY);

    int error = directory_make(UNLOCKED_DIRECTORY, 0700);

    if (error)
        return error;
    for (unsigned looks = 0;; looks++) {
        json_t *orders = json_load_file(orders_file, 0, NULL);
        int64_t serial = row_number(orders, "serial");

        reap();
        if (serial != settled || looks % LOOKS_PER_SCAN == 0)
            scan(orders);
        if (serial != settled)
            dprintf(STDOUT_FILENO, SETTLED_LINE "%ld\n", serial);
        settled = serial;
        json_decref(orders);
        usleep(LOOK_PERIOD / MICROSECOND);
    }
}
