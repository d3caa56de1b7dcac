/* The session of an ordinary user's program: one call at a time, on a stream, with no memory shared. */
#pragma once

#include "rpc/codec.h"
#include "rpc/local.h"

struct guest;

/* NULL if there is no memory. */
struct guest *guest_new(void);
void guest_free(struct guest *guest);

/* As session_call. */
int guest_call(struct guest *guest, int socket, const wire_local *call, wire_reply *reply);
