/* lernas-domain-keys: the Kerberos steps of a change of the computer's password. lernas-domain runs it.
 *
 * Samba's own tools choose a password and send it in one go, which would leave no moment to give it to the
 * other heads. This works on the files of the present directory: secrets.tdb has the password in use, and
 * next.tdb the new one.
 */
#include <krb5.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/services/identity/secrets.h"

static const char USAGE[] =
    "usage: lernas-domain-keys keytab             writes keytab.next: keytab's last two keys, and the new "
    "one\n"
    "       lernas-domain-keys confirm PRINCIPAL  succeeds if the domain has the new password\n"
    "       lernas-domain-keys change PRINCIPAL   gives it the new password\n";

enum { TICKET_SECONDS = 120 };

static krb5_context context;

/* The last line of output is what the administrator is told. */
static void require(krb5_error_code error, const char *otherwise)
{
    if (error) {
        printf("%s: %s\n", otherwise, krb5_get_error_message(context, error));
        exit(EXIT_FAILURE);
    }
}

static char *required_secret(const char *path, const char *record)
{
    char *text = secrets_read(path, record);

    if (!text) {
        printf("the account's secrets lack %s; leave the domain, and join it again\n", record);
        exit(EXIT_FAILURE);
    }
    return text;
}

static krb5_principal principal_named(const char *name)
{
    krb5_principal principal = NULL;

    require(krb5_parse_name(context, name, &principal), name);
    return principal;
}

/* ---- The keytab ---- */

static krb5_keytab open_keytab(const char *name)
{
    krb5_keytab keytab = NULL;

    require(krb5_kt_resolve(context, name, &keytab), name);
    return keytab;
}

static krb5_kvno newest_version(krb5_keytab keytab)
{
    krb5_kt_cursor cursor;
    krb5_keytab_entry entry;
    krb5_kvno newest = 0;

    require(krb5_kt_start_seq_get(context, keytab, &cursor), "the keytab cannot be read");
    while (krb5_kt_next_entry(context, keytab, &entry, &cursor) == 0) {
        newest = entry.vno > newest ? entry.vno : newest;
        krb5_free_keytab_entry_contents(context, &entry);
    }
    krb5_kt_end_seq_get(context, keytab, &cursor);
    return newest;
}

static void add_successor(krb5_keytab keytab, krb5_keytab_entry entry, char *password, const krb5_data *salt)
{
    krb5_data text = {.length = (unsigned)strlen(password), .data = password};

    entry.vno++;
    require(krb5_c_string_to_key(context, entry.key.enctype, &text, salt, &entry.key), "no key can be made");
    require(krb5_kt_add_entry(context, keytab, &entry), "the keytab cannot be written");
    krb5_free_keyblock_contents(context, &entry.key);
}

/* The new version's number is a guess. That does no harm: Ganesha names no host, so each key is tried. */
static void extend_keytab(char *password)
{
    krb5_keytab old = open_keytab("FILE:keytab");
    krb5_keytab new = open_keytab("FILE:keytab.next");
    krb5_kvno newest = newest_version(old);
    krb5_kt_cursor cursor;
    krb5_keytab_entry entry;
    krb5_data salt;

    require(krb5_principal2salt(context, principal_named(required_secret("next.tdb", SECRET_SALT_PRINCIPAL)),
                                &salt),
            "the account has no salt");
    require(krb5_kt_start_seq_get(context, old, &cursor), "the keytab cannot be read");
    while (krb5_kt_next_entry(context, old, &entry, &cursor) == 0) {
        if (entry.vno + 1 >= newest)
            require(krb5_kt_add_entry(context, new, &entry), "the keytab cannot be written");
        if (entry.vno == newest)
            add_successor(new, entry, password, &salt);
        krb5_free_keytab_entry_contents(context, &entry);
    }
}

/* ---- The controller ---- */

static krb5_error_code log_in(krb5_principal account, const char *password, krb5_creds *ticket)
{
    krb5_get_init_creds_opt *options = NULL;

    require(krb5_get_init_creds_opt_alloc(context, &options), "Kerberos cannot start");
    krb5_get_init_creds_opt_set_tkt_life(options, TICKET_SECONDS);

    krb5_error_code error = krb5_get_init_creds_password(context, ticket, account, password, NULL, NULL, 0,
                                                         "kadmin/changepw", options);

    krb5_get_init_creds_opt_free(context, options);
    return error;
}

static void require_login(krb5_error_code error)
{
    bool unreachable =
        error == KRB5_KDC_UNREACH || error == KRB5_REALM_UNKNOWN || error == KRB5_REALM_CANT_RESOLVE;

    require(error, unreachable ? "no domain controller answers"
                               : "the domain does not accept the cluster's account");
}

/* A controller that lags, or was restored from a backup, has the previous password. */
static void change_password(krb5_principal account, const char *password)
{
    char *previous = secrets_read("secrets.tdb", SECRET_PREVIOUS_PASSWORD);
    krb5_creds ticket;
    krb5_error_code error = log_in(account, required_secret("secrets.tdb", SECRET_PASSWORD), &ticket);
    krb5_data verdict = {0};
    krb5_data detail = {0};
    int result = 0;

    if (error == KRB5KDC_ERR_PREAUTH_FAILED && previous)
        error = log_in(account, previous, &ticket);
    free(previous);
    require_login(error);
    require(krb5_change_password(context, &ticket, password, &result, &verdict, &detail),
            "no domain controller has confirmed the new password");
    if (result != KRB5_KPASSWD_SUCCESS) {
        printf("the domain refuses the new password: %.*s\n", (int)verdict.length, verdict.data);
        exit(EXIT_FAILURE);
    }
}

int main(int count, char **words)
{
    bool keytab = count == 2 && strcmp(words[1], "keytab") == 0;
    bool confirm = count == 3 && strcmp(words[1], "confirm") == 0;
    bool change = count == 3 && strcmp(words[1], "change") == 0;

    if (!keytab && !confirm && !change) {
        fputs(USAGE, stderr);
        return 2;
    }
    require(krb5_init_context(&context), "Kerberos cannot start");

    char *password = required_secret("next.tdb", SECRET_PASSWORD);

    if (keytab)
        extend_keytab(password);
    else if (confirm)
        require_login(log_in(principal_named(words[2]), password, &(krb5_creds){0}));
    else
        change_password(principal_named(words[2]), password);
    free(password);
    return EXIT_SUCCESS;
}
