/* Events about quotas that near their limits.
 *
 * The head that is a filesystem's metadata server looks at its quotas every few seconds, and puts those that
 * are filling up into its report, as "quotas": filesystem -> key -> {"name", "state"}. A key outlasts
 * renames. One that has stopped filling up stays for one more look, with "end" to say how. Every head makes
 * its events from that, so a failover repeats none.
 */
#pragma once

/* With a quorum: logs each quota that is worse off than it has been, has room again, or is gone. */
void quota_events_look(void);
