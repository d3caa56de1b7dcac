#include "appliance/admin/users/domain_password.h"

#include <time.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/users/domain.h"
#include "appliance/admin/users/domain_tool.h"
#include "appliance/config/domain_rules.h"
#include "appliance/services/identity/domain.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/config_copies.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define UPTAKE_WAIT (30 * SECOND)
#define TURN_WAIT (60 * SECOND)
/* The domain may have taken a password whose answer was lost, so the first retries come soon. */
#define RETRY_SHORTEST (2 * SECOND)
#define RETRY_LONGEST (300 * SECOND)

static bool changing;

static bool is_being_changed(void)
{
    return changing || domain_reported("password_changer");
}

/* ---- The steps. The call's arguments hold the row as this head last saw or made it. ---- */

static bool refuse_overtaken(struct call *call)
{
    return call_refuse_as(call, REFUSAL_CONFLICT, NULL,
                          "the cluster's account has been changed meanwhile; see \"lernas domain list\"");
}

static bool store_prepared(struct call *call)
{
    const json_t *domain = domain_need(call);

    if (!row_is(domain, "secrets", call_text(call, "secrets")) || *row_text(domain, "next_secrets"))
        return refuse_overtaken(call); /* PASSWORD2 */
    return call_run(call, "UPDATE domains SET next_secrets = :next_secrets, keytab = :keytab");
}

static bool prepare(struct call *call)
{
    json_t *made = config_keep(call->config, json_copy(call->arguments));

    if (!domain_tool_run(call, "prepare", made, call_text(call, "workgroup")))
        return false;
    row_copy_field(call->arguments, made, "next_secrets", NULL);
    row_copy_field(call->arguments, made, "keytab", NULL);
    call->unrecorded = true;

    bool stored = call_change(call, store_prepared);

    call->unrecorded = false;
    return stored;
}

static const char *head_lacking(const json_t *fingerprint)
{
    rows_for_each (head, replica_table("heads"))
        if (quorum_has(head_of(head)) &&
            !json_equal(json_object_get(reports_of(head_of(head)), "domain_keys"), fingerprint))
            return row_text(head, "name");
    return NULL;
}

/* PASSWORD1. A head that is away takes the configuration up before it serves. */
static bool await_everyone(struct call *call)
{
    const json_t *fingerprint = config_keep(call->config, domain_fingerprint(call->arguments));
    uint64_t deadline = monotonic_now() + UPTAKE_WAIT;

    while (head_lacking(fingerprint) && event_loop_await(deadline))
        continue;
    if (head_lacking(fingerprint))
        return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                              "%s has not taken up the new password; see its manager's log",
                              head_lacking(fingerprint));

    const char *volume = config_copies_await(replica_generation());

    if (volume)
        return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                              "volume \"%s\" has no copy of the new password yet", volume);
    return call_need_quorum(call);
}

static bool store_confirmed(struct call *call)
{
    const json_t *domain = domain_need(call);
    const char *next = call_text(call, "next_secrets");

    if (row_is(domain, "secrets", next))
        return true;
    if (!row_is(domain, "next_secrets", next))
        return refuse_overtaken(call);
    return call_run(
        call, "UPDATE domains SET secrets = next_secrets, next_secrets = '', password_changed = unixepoch()");
}

static bool take_steps(struct call *call)
{
    bool resumed = *call_text(call, "next_secrets");

    if (!resumed && !prepare(call))
        return false;

    bool confirmed = resumed && domain_tool_run(call, "confirm", call->arguments, NULL);

    if (!confirmed && !(await_everyone(call) && domain_tool_run(call, "change", call->arguments, NULL)))
        return false;
    return call_change(call, store_confirmed);
}

/* An older head would restart its smbd at each step, and know nothing of the new password in between. */
static bool may_change(struct call *call)
{
    if (!call_need_quorum(call))
        return false;
    call_refresh(call);

    const json_t *domain = domain_need(call);

    if (domain && !*row_text(domain, "next_secrets") && domain_older_head())
        return call_refuse_as(call, REFUSAL_UNSUPPORTED, NULL,
                              "%s runs a release that cannot take up a new password; upgrade it first",
                              domain_older_head());
    return domain;
}

/* PASSWORD3 */
static bool change_password(struct call *call)
{
    uint64_t deadline = monotonic_now() + TURN_WAIT;

    while (is_being_changed())
        if (!event_loop_await(deadline))
            return call_refuse_as(call, REFUSAL_BUSY, NULL,
                                  "the password is being changed already; see \"lernas domain list\"");
    changing = true;
    reports_set("password_changer", json_string(row_text(replica_head(replica_self()), "name")));

    bool done =
        may_change(call) && json_object_update(call->arguments, domain_need(call)) == 0 && take_steps(call);

    reports_set("password_changer", json_null());
    changing = false;
    return done;
}

/* ---- By the clock ---- */

static bool is_wanted(const json_t *domain)
{
    return quorum_leading() && domain_password_is_due(domain, time(NULL)) &&
           (*row_text(domain, "next_secrets") || !domain_older_head());
}

static void change_unasked(void)
{
    static const struct operation operation = {.name = "changed the computer's password in the domain"};
    struct call call = call_begin_own(&operation);
    bool done = change_password(&call);

    reports_set("password_problem", done ? json_null() : json_string(call.refusal.reason));
    call_end(&call);
}

static void *work(void *unused)
{
    uint64_t look_at = 0;
    uint64_t retry_at = 0;
    uint64_t pause = 0;

    manager_lock();
    for (;;) {
        event_loop_await_timer(&look_at, SECOND);

        bool wanted = is_wanted(json_array_get(replica_table("domains"), 0));

        if (wanted && !is_being_changed() && monotonic_now() >= retry_at) {
            change_unasked();
            pause = MIN(MAX(pause + pause / 2, RETRY_SHORTEST), RETRY_LONGEST);
            retry_at = monotonic_now() + pause;
        } else if (!wanted && pause) {
            reports_set("password_problem", json_null());
            pause = retry_at = 0;
        }
    }
    return unused;
}

bool domain_password_init(void)
{
    return thread_start(work, NULL);
}

json_t *domain_password_warning(void)
{
    const char *problem = domain_reported("password_problem");

    return problem ? json_sprintf("the computer's password in the domain cannot be changed: %s", problem)
                   : NULL;
}

/* ---- Operations ---- */

void domain_password_describe(json_t *row, const json_t *domain)
{
    bool due = domain_password_is_due(domain, time(NULL));
    const char *problem = due ? domain_reported("password_problem") : NULL;
    const char *state = due ? "changing" : "good";
    int64_t changed = row_number(domain, "password_changed");
    int64_t next = due ? 0 : domain_password_expiry(domain);
    char when[TIME_TEXT_MAX];

    if (problem)
        state = "failing";
    else if (due && domain_older_head())
        state = "waiting";
    json_object_update_new(row, json_pack("{s:s, s:s?}", "state", state, "problem", problem));
    json_object_set_new(row, "password_changed",
                        changed ? json_string(time_format(changed, when)) : json_null());
    json_object_set_new(row, "next_change", next ? json_string(time_format(next, when)) : json_null());
}

bool handle_domain_change_password(struct call *call)
{
    if (change_password(call))
        return call_say(call, "the computer's password is changed, on every head");
    if (*row_text(json_array_get(replica_table("domains"), 0), "next_secrets"))
        refusal_fill_as(REFUSAL_INCOMPLETE, &call->refusal, NULL,
                        "%s; the cluster keeps both passwords, and goes on trying", call->refusal.reason);
    return false;
}

bool preview_domain_change_password(struct call *call)
{
    return may_change(call) && preview_add(call, EFFECT_CHANGES, 1, "the computer's password in domain %s",
                                           row_text(domain_need(call), "name"));
}

static bool set_period(struct call *call)
{
    return domain_need(call) && call_run(call, "UPDATE domains SET password_every = :password_every");
}

bool handle_domain_set(struct call *call)
{
    uint64_t every = (uint64_t)row_number(call->arguments, "password-every");
    char text[DURATION_TEXT_MAX];

    if (!call_change(call, set_period))
        return false;
    return every ? call_say(call, "the computer's password changes every %s", duration_format(every, text))
                 : call_say(call, "the computer's password no longer changes by itself");
}

bool preview_domain_set(struct call *call)
{
    return call_dry_run(call, set_period) &&
           preview_add(call, EFFECT_CHANGES, 1, "how often the computer's password changes");
}
