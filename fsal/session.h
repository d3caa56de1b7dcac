/* This Ganesha's one session with lernasd, and the translation of its results. */
#pragma once

#include "ganesha.h"
#include "lernas.h"

extern struct lernas *session;

/* Connects. From then on, Ganesha exits when lernasd goes. */
int session_start(const char *socket_path);

_Noreturn void session_lost(void);

/* Ganesha's status for a result of liblernas. It does not return if lernasd has gone. */
fsal_status_t status_of(ssize_t result);

/* The same, for a call that a share mode or a pin can refuse. */
fsal_status_t status_of_sharing(ssize_t result);

/* Starts a detached thread. */
int session_thread(void *(*run)(void *), void *argument);
