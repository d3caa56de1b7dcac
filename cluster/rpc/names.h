/* What is known of a call from its kind. */
#pragma once

#include <stdbool.h>

#include "rpc/local.h"

/* Such a call takes a slot, and its answer is stored with its change. */
static inline bool call_takes_effect_once(wire_call_kind kind)
{
    return kind >= CALL_SETATTR;
}

/* For traces. */
const char *call_name(wire_call_kind kind);
const char *local_call_name(const wire_local *call);

/* For a kind before LOCAL_SERVE_ADDRESS. */
const wire_handle *local_call_file(const wire_local *call);
