/* /login and /logout. */
#pragma once

#include "context.h"

/* Sends a stranger to the login page, from where the login leads back to the page that was asked for. */
void login_require(void);

/* The form and what it posts: a name and a password, or on a head without accounts its set-up code. */
void login_serve(const struct context *context);
void login_end(const struct context *context);

/* Starts a session in the browser. It does not answer the request. */
bool login_as(const struct context *context, const char *name, const char *password, struct refusal *refusal);
