/* Events about quotas that near their limits.
 *
 * The head that is a filesystem's metadata server looks at its quotas every few seconds, and puts those that
 * are filling up into its report, as "quotas": filesystem -> the quota in words -> its enum quota_state.
 * Every head makes its events from that, so a failover repeats none.
 */
#pragma once

/* With a quorum: logs each quota that is worse off than it has been, and each that has room again. */
void quota_events_look(void);
