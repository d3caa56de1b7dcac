/* What a change to a snapshot schedule would delete. */
#pragma once

#include "appliance/admin/call/call.h"

/* For a preview: adds the snapshots that a schedule with these settings would delete. */
bool schedules_preview_deletions(struct call *call, const json_t *schedule);
