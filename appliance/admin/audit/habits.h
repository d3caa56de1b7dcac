/* Telling a burst from a user's habit, by the entries of a file audit.
 *
 * What counts is an overwrite, a rename or a deletion; but not of a file that the user has only just made, as
 * programs do with temporary ones. A *window* lasts a minute from the first that counts. A user's *habit* is
 * the most in any earlier window that raised no alert, and halves each month.
 */
#pragma once

#include "appliance/config/rows.h"

enum { BURST_CHANGES_MIN = 100, BURST_FACTOR = 10, BURST_QUIET_SECONDS = 600 };

/* Takes an entry into its user's record, which begins as an empty object. `least_habit` is what an
 * administrator has called usual. True if this entry makes a burst: the record then has when that "began",
 * and its "changes". The next is told only once the user has been quiet. */
bool habit_take(json_t *record, const json_t *entry, int64_t least_habit);

/* Whether the entry takes from a file what it held, or its name. */
bool access_destroys(const json_t *entry);
