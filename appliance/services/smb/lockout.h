/* Locks out a local user after too many wrong passwords in a row, on whichever heads they were tried.
 *
 * Each head reads the logins in its smbd's log, and tells the others. Any head whose count reaches the limit
 * adds the user to the table "lockouts", and any removes the row when its time is over. The counts are only
 * in memory, and no lockout enters the history: guessing must not push real changes out of it.
 */
#pragma once

void lockout_init(void);

void lockout_read_log(const char *line);

/* While this head has a quorum. */
void lockout_reconcile(void);
