#include "appliance/services/guards/guards.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "appliance/services/guards/fencing.h"
#include "appliance/services/guards/reservations.h"
#include "appliance/services/guards/tie_breaker.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "membership/watchdog.h"

static struct {
    char *path; /* NULL: none is wanted */
    int descriptor;
    int error; /* the latest, so that it is logged once */
    uint64_t feed_at;
} watchdog = {.descriptor = -1};

static void choose_watchdog(const char *path)
{
    if (strcmp(path, watchdog.path ? watchdog.path : "") == 0)
        return;
    if (watchdog.descriptor >= 0)
        watchdog_disarm(watchdog.descriptor);
    free(watchdog.path);
    watchdog.path = *path ? text_format("%s", path) : NULL;
    watchdog.descriptor = -1;
    watchdog.error = 0;
    watchdog.feed_at = 0;
}

static void reconcile_watchdog(void)
{
    choose_watchdog(row_text(replica_guards(), "watchdog"));
    if (!watchdog.path || !timer_due(&watchdog.feed_at, SECOND))
        return;
    if (watchdog.descriptor < 0)
        watchdog.descriptor = watchdog_arm(watchdog.path, WATCHDOG_TIMEOUT_SECONDS);

    int error = watchdog.descriptor < 0 ? watchdog.descriptor : watchdog_feed(watchdog.descriptor);

    if (error && error != watchdog.error)
        log_error("watchdog %s: %s", watchdog.path, strerror(-error));
    watchdog.error = error;
}

void guards_reconcile(void)
{
    reconcile_watchdog();
    tie_breaker_reconcile();
    reservations_reconcile();
    fencing_reconcile();
}

bool guards_stop(void)
{
    choose_watchdog("");
    return tie_breaker_stop();
}

static const char *watchdog_state(void)
{
    if (!watchdog.path)
        return "off";
    return watchdog.error ? "failing" : "armed";
}

void guards_report(json_t *report)
{
    json_object_set_new(report, "guards",
                        json_pack("{s:s, s:s, s:s, s:s}", "tie_breaker", tie_breaker_state(), "watchdog",
                                  watchdog_state(), "reservations", reservations_state(), "fencing",
                                  fencing_state()));
}
