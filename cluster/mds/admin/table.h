/* The table of administrative requests. */
#pragma once

#include "mds/core/request.h"

/* A procedure, for CALL_MANAGE: runs the request that the JSON names. */
handler handle_manage;
