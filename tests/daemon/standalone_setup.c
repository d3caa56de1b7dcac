/* What tests/standalone needs of liblernas: "volume DISK..." prints a new filesystem's id; "share" makes the
 * share. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "lernas.h"

int main(int count, char **arguments)
{
    char reason[LERNAS_REASON_MAX] = "";
    struct lernas *session = NULL;
    uint64_t id = 0;
    int error;

    for (int tries = 0; (error = lernas_connect(NULL, &session)) && tries < 3000; tries++)
        usleep(10000);
    if (!error && count > 2) {
        struct lernas_volume_plan plan = {"pool", (const char *const *)arguments + 2, count - 2, count - 2,
                                          false};

        error = lernas_volume_create(session, &plan, &id, reason);
        if (!error)
            printf("%016" PRIx64 "\n", id);
    } else if (!error && (error = lernas_reload(session, reason)) == 0) {
        error = lernas_share_create(session, "main", "data", 0777);
        error = error == -EEXIST ? 0 : error;
    }
    if (error)
        fprintf(stderr, "standalone: %s\n", *reason ? reason : strerror(-error));
    if (session)
        lernas_disconnect(session);
    return error != 0;
}
