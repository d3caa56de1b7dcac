/* The parts of Ganesha that the FSAL uses. The FSAL's own headers bring this one in.
 *
 * Ganesha stacks its MDCACHE layer on every FSAL. That layer counts references and carries NFS state, so our
 * objects are bare handles. Its caches are switched off in etc/ganesha.conf.in.
 */
#pragma once

/* It says what the others declare. */
#include <config.h>

#include <FSAL/fsal_commonlib.h>
#include <FSAL/fsal_init.h>
#include <fsal.h>
#include <fsal_convert.h>
#include <sal_data.h>

#include "base/macros.h"
#include "base/memory.h"
