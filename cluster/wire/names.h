/* What a call is called in a trace, and what it is about. */
#pragma once

#include "wire/local.h"

const char *call_name(wire_call_kind kind);
const char *local_call_name(const wire_local *call);

/* For a kind before LOCAL_SERVE_ADDRESS. */
const wire_handle *local_call_file(const wire_local *call);
