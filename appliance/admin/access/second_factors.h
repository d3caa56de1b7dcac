/* Administrators' second factors: an authenticator, and recovery codes for when it is lost.
 *
 * FACTOR1. A factor counts from when a first code has confirmed it. That ends the account's sessions, and
 *          from then on a new one needs a code. A head of an earlier release refuses the account (schema.c).
 * FACTOR2. A code works once. Its use is a change of the configuration, so it needs a quorum, and of two
 *          heads that are given the same code only one can succeed.
 * FACTOR3. The secret and the recovery codes are told once, to the caller that has them made.
 */
#pragma once

#include "appliance/admin/call/call.h"

/* The confirmed factor of an account, or NULL. */
const json_t *second_factor_of(const struct call *call, const char *account);

/* Uses up the argument "code" for the account that the argument "name" names, or refuses. The call has a new
 * copy of the configuration afterwards. */
bool second_factor_spend(struct call *call);
