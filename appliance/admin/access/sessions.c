/* Logging in and out. */
#include <arpa/inet.h>
#include <ctype.h>
#include <pthread.h>
#include <pwd.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "appliance/admin/access/access.h"
#include "appliance/admin/access/handlers.h"
#include "appliance/admin/access/second_factors.h"
#include "appliance/admin/access/throttle.h"
#include "appliance/config/schema.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/text.h"

#define WEB_USER "www-data"

struct attempt {
    char client[INET6_ADDRSTRLEN];
    char key[INET6_ADDRSTRLEN + 64];
};

static struct throttle throttle;

/* Only the web server is believed when it says where a request comes from. */
static void find_client(const struct call *call, char client[INET6_ADDRSTRLEN])
{
    struct passwd entry;
    struct passwd *web = NULL;
    char room[1024];
    const char *claimed = call_text(call, "client");

    getpwnam_r(WEB_USER, &entry, room, sizeof room, &web);
    if (web && web->pw_uid == call->peer && *claimed && !claimed[strspn(claimed, "0123456789abcdef.:")])
        snprintf(client, INET6_ADDRSTRLEN, "%s", claimed);
    else
        snprintf(client, INET6_ADDRSTRLEN, "uid %u", call->peer);
}

static bool begin_attempt(struct call *call, const char *name, const char *field, struct attempt *attempt)
{
    find_client(call, attempt->client);
    snprintf(attempt->key, sizeof attempt->key, "%s %.48s", attempt->client, name);

    uint64_t wait = throttle_try(&throttle, attempt->key, monotonic_now());

    if (wait) {
        refusal_fill(&call->refusal, field, "too many wrong tries; try again in %lu seconds",
                     divide_up(wait, SECOND));
        call->refusal.throttled = true;
    }
    return !wait;
}

static bool deny(struct call *call, const char *field, const char *reason)
{
    refusal_fill_as(REFUSAL_UNAUTHENTICATED, &call->refusal, field, "%s", reason);
    call->refusal.forbidden = true;
    return false;
}

static bool end_attempt(struct call *call, const struct attempt *attempt, const json_t *account, bool right)
{
    /* A name that is no account's may be a password in the wrong field, and stays out of the audit log. */
    snprintf(call->who, sizeof call->who, "%.32s at %s", account ? row_text(account, "name") : "somebody",
             attempt->client);
    if (!right)
        return false;
    throttle_reset(&throttle, attempt->key);
    return access_grant(call, account, attempt->client);
}

/* One at a time, since each takes 64 MiB and a core. Without an account it takes just as long. */
static bool password_is_right(const json_t *account, const char *password)
{
    static pthread_mutex_t hashing = PTHREAD_MUTEX_INITIALIZER;
    const char *kept = row_text(account, "hash");
    char hash[crypto_pwhash_STRBYTES];

    snprintf(hash, sizeof hash, "%s", begins(kept, FACTOR_MARK) ? strchrnul(kept, '$') : kept);
    manager_unlock();
    pthread_mutex_lock(&hashing);

    int mismatch =
        account ? crypto_pwhash_str_verify(hash, password, strlen(password))
                : crypto_pwhash_str(hash, password, strlen(password), crypto_pwhash_OPSLIMIT_INTERACTIVE,
                                    crypto_pwhash_MEMLIMIT_INTERACTIVE);

    pthread_mutex_unlock(&hashing);
    manager_lock();
    return account && !mismatch;
}

bool handle_session_start(struct call *call)
{
    const char *name = call_text(call, "name");
    struct attempt attempt;

    if (!begin_attempt(call, name, "password", &attempt))
        return false;

    /* The ticket is signed over the hash that was checked, so a change of the account meanwhile voids it. */
    json_t *account = json_incref(rows_find(call_table(call, "accounts"), "name", name));
    bool right = password_is_right(account, call_text(call, "password")) ||
                 deny(call, "password", "the name or the password is wrong");

    if (right && second_factor_of(call, name))
        right = second_factor_spend(call);

    bool granted = end_attempt(call, &attempt, account, right);

    json_decref(account);
    return granted;
}

bool handle_session_show(struct call *call)
{
    return call_answer(call, json_incref(access_identify(call)));
}

static bool mark_ended(struct call *call)
{
    return call_run(call, "DELETE FROM ended_sessions WHERE expires < unixepoch();"
                          "INSERT OR IGNORE INTO ended_sessions (id, expires) VALUES (:id, :expires)");
}

bool handle_session_end(struct call *call)
{
    json_t *identity = access_identify(call);

    if (!*row_text(identity, "id"))
        return call_refuse_as(call, REFUSAL_CONFLICT, NULL,
                              "this is no session; an API token ends with \"lernas token delete\"");
    json_object_update(call->arguments, identity);
    call->unrecorded = true;
    return call_change(call, mark_ended) && call_say(call, "the session has ended");
}

bool handle_setup_show(struct call *call)
{
    const char *code = access_setup_code();

    return call_answer(call,
                       json_pack("{s:b, s:s*}", "open", code != NULL, "code", call->peer == 0 ? code : NULL));
}

/* Case, blanks and hyphens do not count. */
static bool is_code(const char *typed, const char *code)
{
    int differs = 0;

    for (; *code; code++) {
        typed += strspn(typed, " -");
        if (*code != '-')
            differs |= *code ^ (*typed ? toupper((unsigned char)*typed++) : 0);
    }
    return !differs && !typed[strspn(typed, " \r\n")];
}

bool handle_setup_start(struct call *call)
{
    const char *code = access_setup_code();
    struct attempt attempt;

    if (!code)
        return call_refuse_as(call, REFUSAL_CONFLICT, "code", "this head is set up already; log in");
    if (!begin_attempt(call, "", "code", &attempt))
        return false;

    bool right = is_code(call_text(call, "code"), code) ||
                 deny(call, "code", "that is not the code on this machine's screen");

    return end_attempt(call, &attempt, NULL, right);
}
