/* The codes of a second factor: an authenticator's (TOTP, RFC 6238, by liboath), and recovery codes.
 *
 * The parameters are those that every authenticator has: SHA-1, six digits, and a time step of 30 seconds.
 * In a code that was typed, case, blanks and hyphens do not count.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { RECOVERY_CODE_SIZE = sizeof "XXXX-XXXX-XXXX-XXXX", RECOVERY_HASH_SIZE = 65 };

/* In base32. Free it. */
char *totp_new_secret(void);

/* What an authenticator reads from a QR code. Free it. */
char *totp_uri(const char *secret, const char *cluster, const char *account);

/* The time step whose code that is: the one that holds `now`, or a neighbour. 0 if it is none of them. */
int64_t totp_step_of(const char *secret, const char *typed, int64_t now);

/* It has 79 random bits, so a quick hash keeps it safe. */
void recovery_code_new(char code[RECOVERY_CODE_SIZE]);
void recovery_code_hash(const char *typed, char hash[RECOVERY_HASH_SIZE]);
