#include "membership/release.h"

const struct release *release_running(void)
{
    static const struct release release = {
        .count = 3,
        .versions =
            {
                {"filesystem", 1,
                 LEVEL_FORMAT_2},  /* the messages between lernasds, and what they write to the disks */
                {"manager", 1, 1}, /* the roles' names, and the reports */
                {"config", 1, 1},  /* the ledger's entries */
            },
    };

    return &release;
}
