/* ask [REQUEST]: prints the answer to a request of docs/programming/requests.md, or else lernasd's status. */
#include <err.h>
#include <stdio.h>
#include <string.h>

#include "lernas.h"

int main(int argc, char **argv)
{
    struct lernas *session;
    char *answer, reason[LERNAS_REASON_MAX] = "";
    int error = lernas_connect(NULL, &session);
    if (!error)
        error = argc > 1 ? lernas_manage(session, "main", argv[1], &answer, reason)
                         : lernas_status(session, &answer);
    if (error)
        errx(1, "%s", *reason ? reason : strerror(-error));
    return puts(answer) == EOF;
}
