/* Appends records to a file, beside any other programs on any heads, and prints where each has gone.
 *
 *     cc append.c $(pkg-config --cflags --libs lernas) -o append
 *     ./append main data journal 'first record' 'second record'
 */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <lernas.h>
#include <stdio.h>
#include <string.h>

static void check(int result, const char *what)
{
    errno = -result;
    if (result < 0)
        err(1, "%s", what);
}

int main(int count, char **arguments)
{
    struct lernas *session;
    struct lernas_handle root;
    struct lernas_attributes file;

    if (count < 5)
        errx(2, "usage: append FILESYSTEM SHARE FILE RECORD...");
    check(lernas_connect(NULL, &session), "lernasd");
    check(lernas_root(session, arguments[1], arguments[2], &root), arguments[2]);
    check(lernas_lookup(session, NULL, &root, arguments[3], &file), arguments[3]);
    for (int i = 4; i < count; i++) {
        uint64_t offset;

        check(lernas_append(session, NULL, &file.handle, arguments[i], strlen(arguments[i]), &offset),
              arguments[3]);
        printf("%" PRIu64 "\n", offset);
    }
    lernas_disconnect(session);
    return 0;
}
