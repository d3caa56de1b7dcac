/* The table of administrative requests. */
#pragma once

#include "mds/core/request.h"
#include "store/pace.h"

/* A procedure, for CALL_MANAGE: runs the request that the JSON names. */
handler handle_manage;

/* WORK_READ. Gives the answer, or the reason for a refusal. The caller frees it. */
int admin_read_in_view(struct mds *view, const char *json, struct pace *pace, char **text);
