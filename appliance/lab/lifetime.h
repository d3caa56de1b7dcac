/* Bringing a whole lab up and down. */
#pragma once

#include "appliance/lab/lab.h"

/* `options` are those of "lernas lab up". Whatever of the lab is off, frozen or cut is brought back. */
bool lifetime_up(struct lab *lab, json_t *options);

bool lifetime_down(struct lab *lab, bool keep);
