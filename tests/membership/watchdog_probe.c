/* watchdog-probe DEVICE disarm|die: feeds a watchdog of 2 s for twice that long, then ends as told. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "membership/watchdog.h"

int main(int argc, char **argv)
{
    int descriptor = watchdog_arm(argv[1], 2);

    if (descriptor < 0) {
        puts(strerrorname_np(-descriptor));
        return 1;
    }
    for (int meal = 0; meal < 20; meal++) {
        usleep(200000);
        if (watchdog_feed(descriptor))
            return 1;
    }
    if (strcmp(argv[2], "disarm") == 0)
        watchdog_disarm(descriptor);
    return 0;
}
