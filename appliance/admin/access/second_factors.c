#include "appliance/admin/access/second_factors.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/admin/access/access.h"
#include "appliance/admin/access/codes.h"
#include "appliance/admin/access/handlers.h"
#include "appliance/admin/access/throttle.h"
#include "appliance/admin/call/preview.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/timer.h"

enum { RECOVERY_CODES = 10 };

/* By account, wherever the tries come from. Only somebody who knows the password gets this far, so a stranger
 * cannot make an administrator wait. */
static struct throttle throttle;

static const json_t *any_factor(const struct call *call, const char *account)
{
    return rows_find(call_table(call, "second_factors"), "account", account);
}

const json_t *second_factor_of(const struct call *call, const char *account)
{
    const json_t *factor = any_factor(call, account);

    return row_flag(factor, "confirmed") ? factor : NULL;
}

/* ---- Using a code ---- */

static bool refuse_code(struct call *call, const char *reason)
{
    refusal_fill_as(REFUSAL_UNAUTHENTICATED, &call->refusal, "code", "%s", reason);
    call->refusal.forbidden = true;
    return false;
}

static bool strike_code(struct call *call)
{
    const json_t *factor = any_factor(call, call_text(call, "name"));
    int64_t step = factor ? totp_step_of(row_text(factor, "secret"), call_text(call, "code"), time(NULL)) : 0;
    char hash[RECOVERY_HASH_SIZE];

    recovery_code_hash(call_text(call, "code"), hash);
    if (step && step <= row_number(factor, "used_step"))
        return refuse_code(call, "that code has been used; wait for the authenticator's next one");
    if (!step && !list_has(json_object_get(factor, "recovery"), hash))
        return refuse_code(call,
                           "the code is wrong or has been used; if it is new, compare the clocks of the "
                           "authenticator and the cluster");
    json_object_set_new(call->arguments, "step", json_integer(step));
    json_object_set_new(call->arguments, "spent", json_string(hash));
    return call_run(call, "UPDATE second_factors SET used_step = max(used_step, :step), recovery ="
                          "  (SELECT json_group_array(value) FROM json_each(recovery) WHERE value != :spent)"
                          "  WHERE account = :name");
}

/* Runs an edit that checks a code. A dry run tells a right code from a wrong one too, so it counts alike. */
static bool try_code(struct call *call, bool (*edit)(struct call *call))
{
    if (!call_need_quorum(call))
        return false;

    uint64_t wait = throttle_try(&throttle, call_text(call, "name"), monotonic_now());

    if (wait) {
        refusal_fill(&call->refusal, "code", "too many wrong codes; try again in %lu seconds",
                     divide_up(wait, SECOND));
        call->refusal.throttled = true;
        return false;
    }
    if (!(call->effects ? call_dry_run(call, edit) : call_change(call, edit)))
        return false;
    throttle_reset(&throttle, call_text(call, "name"));
    return true;
}

bool second_factor_spend(struct call *call)
{
    if (!*call_text(call, "code"))
        return refuse_code(call, "this account also needs a code from its authenticator, or a recovery code");
    if (!call_need_quorum(call))
        return call_refuse_as(
            call, REFUSAL_NO_QUORUM, "code",
            "this head has no quorum, so it cannot tell whether a code has been used; log in "
            "on another head, or use the console");
    call->unrecorded = true;
    return try_code(call, strike_code);
}

/* ---- Operations ---- */

/* Whether the caller has logged in as the account that it names. */
static bool is_own(struct call *call)
{
    const json_t *identity = access_identify(call);

    return *row_text(identity, "id") && row_is(identity, "account", call_text(call, "name"));
}

static bool find_account(struct call *call)
{
    if (row_flag(access_identify(call), "read_only") && !is_own(call)) {
        refusal_fill(&call->refusal, "name",
                     "whoever may only look can set up no second factor but their own");
        call->refusal.forbidden = true;
        return false;
    }
    return call_find(call, "accounts", "account", "name");
}

static bool lacks_factor(struct call *call)
{
    return !second_factor_of(call, call_text(call, "name")) ||
           call_refuse_as(call, REFUSAL_EXISTS, "name",
                          "account \"%s\" has a second factor already; \"lernas totp reset\" removes it",
                          call_text(call, "name"));
}

static bool refuse_for_none(struct call *call)
{
    return call_refuse_as(call, REFUSAL_NOT_FOUND, "name",
                          "account \"%s\" has no second factor; \"lernas totp enrol\" begins one",
                          call_text(call, "name"));
}

static bool begin_factor(struct call *call)
{
    char *secret = totp_new_secret();

    json_object_set_new(call->arguments, "secret", json_string(secret));
    free(secret);
    return find_account(call) && lacks_factor(call) &&
           call_run(call, "INSERT OR REPLACE INTO second_factors (account, secret) VALUES (:name, :secret)");
}

bool preview_totp_enrol(struct call *call)
{
    return call_dry_run(call, begin_factor);
}

bool handle_totp_enrol(struct call *call)
{
    /* Nothing has changed for anybody until it is confirmed. */
    call->unrecorded = true;
    if (!call_change(call, begin_factor))
        return false;

    const char *name = call_text(call, "name");
    const char *secret = call_text(call, "secret");
    char *uri = totp_uri(secret, row_text(call_table(call, "cluster"), "name"), name);

    call_say(
        call,
        "Enter this key in an authenticator:\n%s\nThen give its first code to \"lernas totp confirm %s\".",
        secret, name);
    json_object_update_new(call->result, json_pack("{s:s, s:s}", "secret", secret, "uri", uri));
    free(uri);
    return true;
}

static bool replace_recovery_codes(struct call *call)
{
    json_t *codes = json_array();
    json_t *hashes = json_array();

    for (int i = 0; i < RECOVERY_CODES; i++) {
        char code[RECOVERY_CODE_SIZE];
        char hash[RECOVERY_HASH_SIZE];

        recovery_code_new(code);
        recovery_code_hash(code, hash);
        json_array_append_new(codes, json_string(code));
        json_array_append_new(hashes, json_string(hash));
    }
    json_object_set_new(call->arguments, "codes", codes);
    json_object_set_new(call->arguments, "recovery", hashes);
    return call_run(call, "UPDATE second_factors SET recovery = :recovery WHERE account = :name");
}

/* Adds them to the result, and makes its message of them. */
static bool tell_recovery_codes(struct call *call, const char *news)
{
    json_t *codes = json_object_get(call->arguments, "codes");
    json_t *message = json_sprintf(
        "Account \"%s\" %s. Keep these recovery codes; each works once:", call_text(call, "name"), news);

    rows_for_each (code, codes)
        value_replace(&message, json_sprintf("%s\n%s", json_string_value(message), json_string_value(code)));
    if (!call->result)
        call_answer(call, json_object());
    json_object_set_new(call->result, "message", message);
    json_object_set(call->result, "recovery_codes", codes);
    return true;
}

static bool may_confirm(struct call *call)
{
    return find_account(call) && lacks_factor(call) &&
           (any_factor(call, call_text(call, "name")) || refuse_for_none(call));
}

static bool confirm_factor(struct call *call)
{
    return may_confirm(call) && strike_code(call) && replace_recovery_codes(call) &&
           call_run(call, "UPDATE second_factors SET confirmed = TRUE WHERE account = :name");
}

bool preview_totp_confirm(struct call *call)
{
    return may_confirm(call) && try_code(call, confirm_factor) &&
           preview_add(call, EFFECT_CUTS_OFF, 1,
                       "the sessions of account \"%s\", and whoever has only its password",
                       call_text(call, "name"));
}

/* Gives the account's own caller a session in the place of the one that its change has ended. */
static bool renew_session(struct call *call, const json_t *identity)
{
    const json_t *account = rows_find(call_table(call, "accounts"), "name", call_text(call, "name"));

    return !identity || !account || access_grant(call, account, row_text(identity, "client"));
}

bool handle_totp_confirm(struct call *call)
{
    json_t *own = is_own(call) ? json_incref(access_identify(call)) : NULL;
    bool done = may_confirm(call) && try_code(call, confirm_factor) && renew_session(call, own) &&
                tell_recovery_codes(call, "needs a code from now on");

    json_decref(own);
    return done;
}

static bool has_factor(struct call *call)
{
    return find_account(call) && (second_factor_of(call, call_text(call, "name")) || refuse_for_none(call));
}

static bool renew_codes(struct call *call)
{
    return has_factor(call) && strike_code(call) && replace_recovery_codes(call);
}

bool preview_totp_renew(struct call *call)
{
    return has_factor(call) && try_code(call, renew_codes) &&
           preview_add(call, EFFECT_DESTROYS, 1, "the present recovery codes of account \"%s\"",
                       call_text(call, "name"));
}

bool handle_totp_renew(struct call *call)
{
    return has_factor(call) && try_code(call, renew_codes) &&
           tell_recovery_codes(call, "has new recovery codes, and the former ones are void");
}

static bool remove_factor(struct call *call)
{
    return has_factor(call) && (!is_own(call) || strike_code(call)) && access_end_sessions(call) &&
           call_run(call, "DELETE FROM second_factors WHERE account = :name");
}

/* One's own takes a code, so that a browser that was left open is not enough. */
static bool reset(struct call *call)
{
    if (!has_factor(call))
        return false;
    if (!is_own(call))
        return call->effects ? call_dry_run(call, remove_factor) : call_change(call, remove_factor);
    if (!*call_text(call, "code"))
        return refuse_code(call, "removing your own second factor takes a code; without one, ask another "
                                 "administrator or use the console");
    return try_code(call, remove_factor);
}

bool preview_totp_reset(struct call *call)
{
    const char *name = call_text(call, "name");

    return reset(call) &&
           preview_add(call, EFFECT_ADMITS, 1, "whoever has the password of account \"%s\", without a code",
                       name) &&
           preview_add(call, EFFECT_CUTS_OFF, 1, "the sessions of account \"%s\"", name);
}

bool handle_totp_reset(struct call *call)
{
    return reset(call) &&
           call_say(call, "account \"%s\" has no second factor any more, and its sessions have ended",
                    call_text(call, "name"));
}
