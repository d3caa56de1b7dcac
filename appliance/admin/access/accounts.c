/* The credentials of the web admin: administrators' accounts, and API tokens. */
#include <sodium.h>
#include <string.h>

#include "appliance/admin/access/access.h"
#include "appliance/admin/access/handlers.h"
#include "appliance/admin/access/second_factors.h"
#include "appliance/admin/call/preview.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/web/web.h"

enum { PASSWORD_MIN = 8, TOKEN_BYTES = 24 };

static bool hash_password(struct call *call)
{
    const char *password = call_text(call, "password");
    char hash[crypto_pwhash_STRBYTES];

    if (strlen(password) < PASSWORD_MIN)
        return call_refuse_as(call, REFUSAL_INVALID, "password", "a password has at least %d characters",
                              PASSWORD_MIN);
    manager_unlock();

    int failed = crypto_pwhash_str(hash, password, strlen(password), crypto_pwhash_OPSLIMIT_INTERACTIVE,
                                   crypto_pwhash_MEMLIMIT_INTERACTIVE);

    manager_lock();
    if (failed)
        return call_refuse_as(call, REFUSAL_FAILED, NULL, "there is not enough memory to hash the password");
    json_object_set_new(call->arguments, "hash", json_string(hash));
    return true;
}

static bool keeps_an_administrator(struct call *call, const char *field)
{
    return config_row(call->config, "SELECT 1 FROM accounts WHERE NOT read_only", NULL) ||
           call_refuse_as(call, REFUSAL_CONFLICT, field,
                          "no account would be left that can change anything; make another first");
}

/* With its first account, a cluster adopts the certificate that the administrator's browser has already seen.
 */
static bool add_account(struct call *call)
{
    if (rows_find(call_table(call, "accounts"), "name", call_text(call, "name")))
        return call_refuse_as(call, REFUSAL_EXISTS, "name", "there is an account \"%s\" already",
                              call_text(call, "name"));
    json_object_set_new(call->arguments, "pem", json_pack("s?", web_own_certificate()));
    return call_run(call,
                    "INSERT INTO accounts (name, hash, read_only) VALUES (:name, :hash, :read_only IS TRUE);"
                    "INSERT INTO certificates (pem) SELECT :pem"
                    "  WHERE :pem NOT NULL AND NOT EXISTS (SELECT 1 FROM certificates)") &&
           keeps_an_administrator(call, "read-only");
}

bool handle_account_create(struct call *call)
{
    return hash_password(call) && call_change(call, add_account) &&
           call_say(call, "account \"%s\" is made", call_text(call, "name"));
}

static bool change_account(struct call *call)
{
    return call_find(call, "accounts", "account", "name") &&
           call_run(call, "UPDATE accounts SET hash = coalesce(:hash, hash),"
                          "  read_only = coalesce(:read_only, read_only) WHERE name = :name") &&
           keeps_an_administrator(call, "read-only");
}

bool handle_account_set(struct call *call)
{
    return (!call_has(call, "password") || hash_password(call)) && call_change(call, change_account) &&
           call_say(call, "account \"%s\" is changed", call_text(call, "name"));
}

static bool delete_account(struct call *call)
{
    return call_find(call, "accounts", "account", "name") &&
           call_run(call, "DELETE FROM accounts WHERE name = :name") && keeps_an_administrator(call, "name");
}

bool handle_account_delete(struct call *call)
{
    return call_change(call, delete_account) &&
           call_say(call, "account \"%s\" is deleted", call_text(call, "name"));
}

bool handle_account_list(struct call *call)
{
    json_t *accounts = config_rows(call->config, "SELECT name, read_only FROM accounts", NULL);

    rows_for_each (account, accounts) {
        const json_t *factor = second_factor_of(call, row_text(account, "name"));
        size_t left = json_array_size(json_object_get(factor, "recovery"));

        json_object_set_new(account, "second_factor", json_boolean(factor));
        if (factor)
            json_object_set_new(account, "recovery_codes", json_integer((json_int_t)left));
    }
    return call_answer(call, json_incref(accounts));
}

static bool add_token(struct call *call)
{
    if (rows_find(call_table(call, "tokens"), "name", call_text(call, "name")))
        return call_refuse_as(call, REFUSAL_EXISTS, "name", "there is a token \"%s\" already",
                              call_text(call, "name"));
    return call_run(call, "INSERT INTO tokens (name, hash, read_only, created)"
                          "  VALUES (:name, :hash, :read_only IS TRUE, strftime('%Y-%m-%dT%H:%M:%SZ'))");
}

bool handle_token_create(struct call *call)
{
    uint8_t secret[TOKEN_BYTES];
    char token[2 * TOKEN_BYTES + 1];
    char hash[TOKEN_HASH_SIZE];

    randombytes_buf(secret, sizeof secret);
    access_hash_token(sodium_bin2hex(token, sizeof token, secret, sizeof secret), hash);
    json_object_set_new(call->arguments, "hash", json_string(hash));
    return call_change(call, add_token) &&
           call_answer(call, json_pack("{s:s, s:s}", "message", token, "token", token));
}

static bool delete_token(struct call *call)
{
    return call_find(call, "tokens", "token", "name") &&
           call_run(call, "DELETE FROM tokens WHERE name = :name");
}

bool handle_token_delete(struct call *call)
{
    return call_change(call, delete_token) &&
           call_say(call, "token \"%s\" is deleted", call_text(call, "name"));
}

bool handle_token_list(struct call *call)
{
    return call_answer(
        call, json_incref(config_rows(call->config, "SELECT name, read_only, created FROM tokens", NULL)));
}

bool preview_account_create(struct call *call)
{
    return hash_password(call) && call_dry_run(call, add_account);
}

bool preview_account_set(struct call *call)
{
    const char *name = call_text(call, "name");
    bool was_read_only = row_flag(rows_find(call_table(call, "accounts"), "name", name), "read_only");
    bool changes_role =
        call_has(call, "read-only") && row_flag(call->arguments, "read-only") != was_read_only;

    return (!call_has(call, "password") || hash_password(call)) && call_dry_run(call, change_account) &&
           preview_add(call, EFFECT_CUTS_OFF, call_has(call, "password"), "the sessions of account \"%s\"",
                       name) &&
           preview_add(call, was_read_only ? EFFECT_ADMITS : EFFECT_CUTS_OFF, changes_role,
                       "account \"%s\" %s changing anything", name, was_read_only ? "to" : "from");
}

bool preview_account_delete(struct call *call)
{
    return call_dry_run(call, delete_account) &&
           preview_add(call, EFFECT_CUTS_OFF, 1, "account \"%s\", and its sessions", call_text(call, "name"));
}

bool preview_token_create(struct call *call)
{
    json_object_set_new(call->arguments, "hash", json_string(""));
    return call_dry_run(call, add_token);
}

bool preview_token_delete(struct call *call)
{
    return call_dry_run(call, delete_token) &&
           preview_add(call, EFFECT_CUTS_OFF, 1, "every program that uses token \"%s\"",
                       call_text(call, "name"));
}
