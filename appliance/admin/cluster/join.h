/* How a head joins.
 *
 * A token is a member's address and a secret, whose hash the configuration keeps for an hour. The newcomer
 * sends its name and address to that member, encrypted with the hash as the key. In one change the member
 * adds the head and deletes the hash; then it answers, encrypted likewise, with the cluster's key and
 * configuration. So each side has proved that it knows the token, the secret never crosses the network, and
 * a token works once.
 */
#pragma once

#include <stdbool.h>

/* Starts to take the requests of heads that join. */
bool join_listen(void);
