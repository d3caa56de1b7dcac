/* The configuration's tables, as the steps that lead to them.
 *
 * A released step is never edited. A new one only adds tables, or columns with defaults: during a rolling
 * upgrade, older heads go on reading and changing a database that a newer head has migrated.
 */
#pragma once

/* Stands before the password's hash of an account that has a second factor. */
#define FACTOR_MARK "totp:"

/* Ends with NULL. A database's user_version counts the steps that it has taken. */
extern const char *const schema_steps[];
