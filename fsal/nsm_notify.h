/* Telling an NLM client that its server has restarted, so that it reclaims its locks (SM_NOTIFY).
 *
 * sm-notify cannot do this for us. It speaks for a host and not an address, and it forgets a client as soon
 * as it has told it, which loses the client's locks if the address moves again before they are reclaimed.
 */
#pragma once

/* Returns at once, and goes on trying for some minutes. Both are numeric addresses; `server` must last. */
void nsm_announce_restart(const char *client, const char *server);

/* Tells our own lock manager, as statd would, that the client has restarted and holds nothing. */
void nsm_forget(const char *client);
