/* lernas-archive: the archive that is a directory. lernasd runs it as it would an outside program, with the
 * directory in front of the other arguments; so a store that hangs cannot hold up its loop. */
#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { EXIT_MISUSE = 2, BUFFER_BYTES = 1 << 20, UNFLUSHED_BYTES_MAX = 64 << 20, SHELF_DIGITS = 2 };

static const char usage[] =
    "usage: lernas-archive DIRECTORY prepare|list FILESYSTEM\n"
    "       lernas-archive DIRECTORY put|get|delete FILESYSTEM NAME\n"
    "Keeps the data of a filesystem's offline files in a directory. lernasd runs it.\n";

static int open_directory(int parent, const char *name, int make)
{
    if (make && ((mkdirat(parent, name, S_IRWXU) && errno != EEXIST) || fsync(parent)))
        err(EXIT_FAILURE, "cannot make %s", name);
    int directory = openat(parent, name, O_RDONLY | O_DIRECTORY);

    if (directory < 0)
        err(EXIT_FAILURE, "%s", name);
    return directory;
}

/* What waits in memory for a slow store is bounded, so that the last flush does not look like a hang. */
static void copy(int from, int to, const char *name)
{
    static char buffer[BUFFER_BYTES];
    ssize_t unflushed = 0;

    for (ssize_t size; (size = read(from, buffer, sizeof buffer)) != 0;) {
        for (ssize_t done = 0, written = 0; done < size || size < 0; done += written) {
            if (size < 0 || (written = write(to, buffer + done, (size_t)(size - done))) < 0)
                err(EXIT_FAILURE, "%s", name);
        }
        unflushed = to == STDOUT_FILENO || unflushed >= UNFLUSHED_BYTES_MAX ? 0 : unflushed + size;
        if (unflushed >= UNFLUSHED_BYTES_MAX && fdatasync(to))
            err(EXIT_FAILURE, "%s", name);
    }
}

/* The cached pages are dropped, so that the reading back is of what the store has. */
static void put(int shelf, const char *name)
{
    int object = openat(shelf, name, O_WRONLY | O_CREAT | O_EXCL, S_IRUSR);

    if (object < 0)
        err(EXIT_FAILURE, "%s", name);
    copy(STDIN_FILENO, object, name);
    if (fsync(object) || fsync(shelf))
        err(EXIT_FAILURE, "%s", name);
    posix_fadvise(object, 0, 0, POSIX_FADV_DONTNEED);
    if (close(object))
        err(EXIT_FAILURE, "%s", name);
}

static void get(int shelf, const char *name)
{
    int object = openat(shelf, name, O_RDONLY);

    if (object < 0)
        err(EXIT_FAILURE, "%s", name);
    copy(object, STDOUT_FILENO, name);
}

static void list(int directory, int depth)
{
    DIR *entries = fdopendir(directory);
    const struct dirent *entry;

    while (entries && (errno = 0, entry = readdir(entries))) {
        if (depth && strlen(entry->d_name) == SHELF_DIGITS && *entry->d_name != '.')
            list(open_directory(directory, entry->d_name, 0), 0);
        else if (!depth && *entry->d_name != '.')
            puts(entry->d_name);
    }
    if (!entries || errno || fflush(stdout))
        err(EXIT_FAILURE, "cannot list the archive");
    closedir(entries);
}

/* Objects are spread over directories by the end of their names. */
static void handle(int home, const char *verb, const char *name)
{
    int shelf = open_directory(home, name + strlen(name) - SHELF_DIGITS, strcmp(verb, "get") != 0);

    if (strcmp(verb, "put") == 0)
        put(shelf, name);
    else if (strcmp(verb, "get") == 0)
        get(shelf, name);
    else if (unlinkat(shelf, name, 0) && errno != ENOENT)
        err(EXIT_FAILURE, "%s", name);
}

/* Only `prepare` makes the filesystem's directory. So a store that is not mounted is an error, and not an
 * empty one. */
int main(int count, char **arguments)
{
    const char *verb = count > 2 ? arguments[2] : "";
    int whole = count == 4 && (strcmp(verb, "prepare") == 0 || strcmp(verb, "list") == 0);
    int single = count == 5 &&
                 (strcmp(verb, "put") == 0 || strcmp(verb, "get") == 0 || strcmp(verb, "delete") == 0) &&
                 strlen(arguments[4]) > SHELF_DIGITS && !strpbrk(arguments[4], "/.");
    char home[NAME_MAX + 1];

    if (!whole && !single) {
        int helps = count == 2 && strcmp(arguments[1], "--help") == 0;

        fputs(usage, helps ? stdout : stderr);
        return helps ? EXIT_SUCCESS : EXIT_MISUSE;
    }
    snprintf(home, sizeof home, "lernas-%s", arguments[3]);
    int directory =
        open_directory(open_directory(AT_FDCWD, arguments[1], 0), home, strcmp(verb, "prepare") == 0);

    if (single)
        handle(directory, verb, arguments[4]);
    else if (strcmp(verb, "list") == 0)
        list(directory, 1);
    return EXIT_SUCCESS;
}
