/* lernas-reservation: SCSI-3 persistent reservations, for lernas-manager and for rescue work. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "membership/reservation.h"

static const char USAGE[] =
    "usage: lernas-reservation register HEAD DISK...\n"
    "       lernas-reservation evict HEAD VICTIM DISK...\n"
    "       lernas-reservation clear HEAD DISK...\n"
    "HEAD is the id of this head, and VICTIM that of the head whose writes are to be refused.\n";

static struct head_id head_from(const char *text)
{
    char *end;
    unsigned long number = strtoul(text, &end, 10);

    return (struct head_id){*end || number > HEAD_MAX ? 0 : (uint32_t)number};
}

static const char *explain(int error)
{
    if (error == -EOPNOTSUPP)
        return "it has no persistent reservations";
    if (error == -ENOLINK)
        return "mpathpersist has failed; multipath.conf needs \"reservation_key file\", and the disk a "
               "working path";
    return error == -EACCES ? "this head has been evicted, or another program has reserved the disk"
                            : strerror(-error);
}

int main(int argc, char **argv)
{
    const char *verb = argc > 1 ? argv[1] : "";
    bool evicts = strcmp(verb, "evict") == 0;
    bool clears = strcmp(verb, "clear") == 0;
    int first_disk = evicts ? 4 : 3;
    int status = 0;

    if (strcmp(verb, "--help") == 0)
        return fputs(USAGE, stdout) == EOF;
    if (!(evicts || clears || strcmp(verb, "register") == 0) || argc <= first_disk ||
        !head_from(argv[2]).number || !head_from(argv[first_disk - 1]).number) {
        (void)fputs(USAGE, stderr);
        return 2;
    }
    for (int i = first_disk; i < argc; i++) {
        struct head_id self = head_from(argv[2]);
        int error;

        if (evicts)
            error = reservation_evict(argv[i], self, head_from(argv[3]));
        else if (clears)
            error = reservation_clear(argv[i], self);
        else
            error = reservation_register(argv[i], self);

        if (error) {
            (void)fprintf(stderr, "disk %s: %s\n", argv[i], explain(error));
            status = 1;
        }
    }
    return status;
}
