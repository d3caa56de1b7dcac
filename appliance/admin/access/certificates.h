/* The expiry of the web admin's certificate. */
#pragma once

#include "appliance/config/rows.h"

/* A new sentence if it expires soon, or has; else NULL. */
json_t *certificates_warning(void);
