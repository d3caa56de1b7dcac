/* Named streams are the files of a directory that no name leads to, and that belongs to one file. */
#pragma once

#include "mds/core/request.h"

handler handle_streams;
