/* The page on which administrators set up their own second factor, and renew its recovery codes. */
#pragma once

#include "context.h"

void login_factor_serve(const struct context *context);
