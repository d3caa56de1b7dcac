#include "appliance/admin/access/access.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"

#define GREETING_DIRECTORY "/run/issue.d"
#define ALL_SESSIONS_OF "account "
#define BASE64 sodium_base64_VARIANT_URLSAFE_NO_PADDING

enum { SESSION_SECONDS = 8 * 3600, CLAIMS_MAX = 256, SIGNATURE_SIZE = 2 * crypto_generichash_BYTES + 1 };

static struct {
    char code[sizeof "XXXX-XXXX-XXXX"];
    uint8_t key[CLUSTER_KEY_SIZE]; /* signs its sessions: there may be no cluster yet */
    bool greeted;                  /* the greeting has been written */
    bool shows_code;
} setup;

const char *access_setup_code(void)
{
    static const char LEGIBLE[] = "23456789ABCDEFGHJKMNPQRSTUVWXYZ";

    if (json_array_size(replica_table("accounts"))) {
        setup.code[0] = '\0';
        return NULL;
    }
    if (!setup.code[0]) {
        for (size_t i = 0; i + 1 < sizeof setup.code; i++)
            setup.code[i] = (char)(i % 5 == 4 ? '-' : LEGIBLE[randombytes_uniform(sizeof LEGIBLE - 1)]);
        randombytes_buf(setup.key, sizeof setup.key);
    }
    return setup.code;
}

void access_reconcile(void)
{
    const char *code = access_setup_code();

    if (setup.greeted && setup.shows_code == (code != NULL))
        return;
    setup.greeted = true;
    setup.shows_code = code != NULL;

    char *greeting = code ? text_format("Set-up code: %s\n\n", code) : NULL;

    directory_make(GREETING_DIRECTORY, 0755);
    render_text(GREETING_DIRECTORY "/lernas.issue", greeting ? greeting : "", 0600);
    /* agetty watches this file, and prints its greeting again. */
    utimes("/run/agetty.reload", NULL);
    free(greeting);
}

static void hash_text(const char *text, const uint8_t *key, char hex[SIGNATURE_SIZE])
{
    uint8_t hash[crypto_generichash_BYTES];

    crypto_generichash(hash, sizeof hash, (const uint8_t *)text, strlen(text), key,
                       key ? CLUSTER_KEY_SIZE : 0);
    sodium_bin2hex(hex, SIGNATURE_SIZE, hash, sizeof hash);
}

void access_hash_token(const char *token, char hash[TOKEN_HASH_SIZE])
{
    hash_text(token, NULL, hash);
}

/* A ticket is CLAIMS.SIGNATURE. The signature covers the password's hash too, which gives ACCESS3. */
static void sign(const char *claims, size_t size, const json_t *account, char signature[SIGNATURE_SIZE])
{
    char *text = text_format("lernas session\n%.*s\n%s", (int)size, claims, row_text(account, "hash"));

    hash_text(text, account ? replica_key() : setup.key, signature);
    free(text);
}

/* The removal of a second factor gives an account its former hash back, and so would revive the tickets that
 * were signed over that. It therefore leaves a row in "ended_sessions", which outlasts them all. While the
 * row is there, a ticket must quote its expiry. Returns that, or 0. */
static int64_t generation_of(const struct call *call, const json_t *account)
{
    char *id = text_format(ALL_SESSIONS_OF "%s", row_text(account, "name"));
    int64_t expires = row_number(rows_find(call_table(call, "ended_sessions"), "id", id), "expires");

    free(id);
    return expires;
}

bool access_end_sessions(struct call *call)
{
    json_object_set_new(call->arguments, "lifetime", json_integer(SESSION_SECONDS));
    return call_run(call, "INSERT INTO ended_sessions (id, expires)"
                          "  VALUES ('" ALL_SESSIONS_OF "' || :name, unixepoch() + :lifetime)"
                          "  ON CONFLICT (id) DO UPDATE SET expires = max(expires + 1, excluded.expires)");
}

bool access_grant(struct call *call, const json_t *account, const char *client)
{
    uint64_t id;
    char encoded[sodium_base64_ENCODED_LEN(CLAIMS_MAX, BASE64)];
    char signature[SIGNATURE_SIZE];

    randombytes_buf(&id, sizeof id);

    json_t *claims =
        json_pack("{s:s, s:s, s:o, s:I, s:I}", "account", row_text(account, "name"), "client", client, "id",
                  json_sprintf("%016lx", id), "expires", (json_int_t)time(NULL) + SESSION_SECONDS,
                  "generation", (json_int_t)generation_of(call, account));
    char *text = json_dumps(config_keep(call->config, claims), JSON_COMPACT);

    sodium_bin2base64(encoded, sizeof encoded, (const uint8_t *)text, strnlen(text, CLAIMS_MAX), BASE64);
    free(text);
    sign(encoded, strlen(encoded), account, signature);
    return call_answer(call,
                       json_pack("{s:s, s:o, s:i}", "message", "the session has begun", "token",
                                 json_sprintf("%s.%s", encoded, signature), "seconds", SESSION_SECONDS));
}

static json_t *read_ticket(struct call *call, const char *dot)
{
    size_t length = (size_t)(dot - call->token);
    uint8_t text[CLAIMS_MAX];
    size_t size;
    char signature[SIGNATURE_SIZE];

    if (strlen(dot + 1) != SIGNATURE_SIZE - 1 ||
        sodium_base642bin(text, sizeof text, call->token, length, NULL, &size, NULL, BASE64))
        return NULL;

    json_t *claims = config_keep(call->config, json_loadb((const char *)text, size, 0, NULL));
    const json_t *account = rows_find(call_table(call, "accounts"), "name", row_text(claims, "account"));

    if (!account && !access_setup_code())
        return NULL;
    sign(call->token, length, account, signature);
    if (sodium_memcmp(signature, dot + 1, sizeof signature) || row_number(claims, "expires") < time(NULL) ||
        rows_find(call_table(call, "ended_sessions"), "id", row_text(claims, "id")))
        return NULL;

    int64_t generation = generation_of(call, account);

    if (generation && generation != row_number(claims, "generation"))
        return NULL;
    json_object_del(claims, "generation");
    if (!account)
        json_object_set_new(claims, "account", json_string("set-up"));
    json_object_set_new(claims, "setup", json_boolean(!account));
    json_object_set_new(claims, "read_only", json_boolean(row_flag(account, "read_only")));
    return claims;
}

static json_t *read_api_token(struct call *call)
{
    char hash[TOKEN_HASH_SIZE];

    access_hash_token(call->token, hash);

    const json_t *token = rows_find(call_table(call, "tokens"), "hash", hash);

    if (!token)
        return NULL;
    return config_keep(call->config, json_pack("{s:o, s:b, s:b}", "account",
                                               json_sprintf("token %s", row_text(token, "name")), "read_only",
                                               row_flag(token, "read_only"), "setup", false));
}

json_t *access_identify(struct call *call)
{
    if (call->peer == 0)
        return config_keep(call->config, json_pack("{s:s, s:b, s:b}", "account", "root", "read_only", false,
                                                   "setup", false));
    if (!call->token)
        return NULL;

    const char *dot = strchr(call->token, '.');

    return dot ? read_ticket(call, dot) : read_api_token(call);
}

bool access_authorize(struct call *call)
{
    const json_t *identity = access_identify(call);
    const char *client = row_text(identity, "client");

    snprintf(call->who, sizeof call->who, "%s%s%s", row_text(identity, "account"), *client ? " at " : "",
             client);
    if (call->operation->audience == AUDIENCE_ANYONE)
        return true;
    if (!identity)
        refusal_fill_as(REFUSAL_UNAUTHENTICATED, &call->refusal, NULL,
                        "this needs a login, a valid token, or root");
    else if (row_flag(identity, "read_only") && !operation_open_to_readers(call->operation))
        refusal_fill(&call->refusal, NULL, "%s may only look", row_text(identity, "account"));
    else
        return true;
    call->refusal.forbidden = true;
    return false;
}
