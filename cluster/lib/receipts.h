/* The receipt that a thread has set. */
#pragma once

#include "rpc/codec.h"

/* For the thread's next call, if that is of a kind that stores one. */
wire_receipt receipt_for(wire_call_kind kind);
