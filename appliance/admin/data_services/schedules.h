/* What a change to a snapshot schedule would delete. */
#pragma once

#include "appliance/admin/call/call.h"

/* For a preview: adds the snapshots that a schedule with these settings would delete. */
bool schedules_preview_deletions(struct call *call, const json_t *row);

/* The same for each schedule that the edited copy changes. Another time zone moves the periods of tiers. */
bool schedules_preview_changes(struct call *call);
