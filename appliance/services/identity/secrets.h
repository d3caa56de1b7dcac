/* The computer account's records in Samba's secrets.tdb (source3/passdb/machine_account_secrets.c).
 *
 * Samba accepts tickets under the keys of the last three passwords, which are in one record. It proves the
 * account with two others: the password, and over Netlogon also the previous one.
 */
#pragma once

#include <stdbool.h>

/* How the names of records begin. The domain's name follows. */
#define SECRET_PASSWORD "SECRETS/MACHINE_PASSWORD/"
#define SECRET_PREVIOUS_PASSWORD "SECRETS/MACHINE_PASSWORD.PREV/"
#define SECRET_SALT_PRINCIPAL "SECRETS/SALTING_PRINCIPAL/DES/"

/* A record's text, for the caller to free; or NULL. */
char *secrets_read(const char *path, const char *record);

/* Copies the account's records in one transaction. That is done in place, since Samba's processes have
 * `target` open. While the source's password is `unconfirmed`, Samba is to try the previous one first. */
bool secrets_install(const char *source, const char *target, bool unconfirmed);
