/* How a head joins.
 *
 * A token is a member's address and a secret, whose hash the configuration keeps for an hour. The newcomer
 * sends its name and address to that member, sealed with the hash. In one change the member adds it and
 * strikes the hash out; then it answers, sealed likewise, with the cluster's key and configuration. So each
 * side has proved that it knows the token, the secret never crosses the network, and a token works once.
 */
#pragma once

#include <stdbool.h>

/* Starts to take the requests of heads that join. */
bool join_listen(void);
