/* What a shorter time for deleted files would cost. */
#pragma once

#include "appliance/admin/call/call.h"

/* Adds the effect (preview.h) of keeping those of `share`, a row of shares, for only `keep` seconds. */
bool undelete_preview_losses(struct call *call, const json_t *share, int64_t keep);
