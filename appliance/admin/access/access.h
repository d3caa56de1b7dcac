/* Who may ask for what.
 *
 * ACCESS1. root may ask for anything. Any other caller, the web admin included, has only the rights of its
 *          token.
 * ACCESS2. A token is an API token, of which only a hash is kept, or a session's ticket, of which nothing is
 *          kept: it is signed with the cluster's key, so it holds on every head and through their restarts.
 * ACCESS3. A session ends when it expires, at its logout, and when its account's password changes, it
 *          gains or loses a second factor, or it is deleted. It never works again, but that a head of the
 *          earlier release takes one from before a factor once that is removed.
 * ACCESS4. While there is no account, the code on the head's console opens a session, which ends when the
 *          first account is made.
 */
#pragma once

#include "appliance/admin/call/call.h"

enum { TOKEN_HASH_SIZE = 65 };

/* Decides, before each operation, whether its caller may ask for it, and fills in `who`. */
bool access_authorize(struct call *call);

/* Whose token the call brings, as {"account", "read_only", "setup", "client", "id"}; or NULL.
 * It lasts as long as the call's copy of the configuration. */
json_t *access_identify(struct call *call);

/* Answers the call with a new session for a row of "accounts", or with NULL for a set-up session. */
bool access_grant(struct call *call, const json_t *account, const char *client);

/* Part of an edit: ends every session of the account that the argument "name" names. */
bool access_end_sessions(struct call *call);

void access_hash_token(const char *token, char hash[TOKEN_HASH_SIZE]);

/* NULL once there is an account. */
const char *access_setup_code(void);

/* Keeps the console's greeting up to date. */
void access_reconcile(void);
