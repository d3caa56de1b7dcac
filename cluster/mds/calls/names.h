/* Changing names, by the rules of POSIX. */
#pragma once

#include "mds/core/request.h"

handler handle_create, handle_link, handle_remove, handle_rename;
