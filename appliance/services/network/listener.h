/* The manager's own TCP ports. */
#pragma once

#include <stdint.h>

/* On every address of the head. Returns a descriptor, or -1 with errno set. */
int listener_open(uint16_t port, int backlog);

/* Waits for the next connection, through any shortage of descriptors. */
int listener_accept(int listener);
