/* The change of the computer's password, which all heads share:
 *
 *   one password --prepare--> two, of which the domain has either --change, or confirm--> one again
 *
 * PASSWORD1. The domain hears of a password only when it is in the ledger and on the volumes, and every head
 *            in the quorum accepts tickets under it.
 * PASSWORD2. A password that is prepared is never withdrawn or replaced, since a request with it may be on
 *            its way. The leader tries again until the domain has it.
 * PASSWORD3. A head begins only while no other reports that it is at work. If two do overlap, they send the
 *            same password.
 */
#pragma once

#include "appliance/config/rows.h"

bool domain_password_init(void);

/* Sets "state", "password_changed", "next_change" and "problem" in a row of the list. */
void domain_password_describe(json_t *row, const json_t *domain);
