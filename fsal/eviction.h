/* Evicting a client whose lock an administrator has broken.
 *
 * Ganesha has its own record of each lock, from which it refuses conflicting ones, and no way to take back
 * just one. Nor could the client be told of just one. So the client loses all that it holds at this
 * address, as if its lease had run out.
 */
#pragma once

/* Starts to listen for broken locks. `address` must last. */
int eviction_start(const char *address);
