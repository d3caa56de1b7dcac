/* The first page: the cluster as one system. */
#pragma once

#include "context.h"

void dashboard_serve(const struct context *context);
