#include "appliance/admin/users/domain_trusts.h"

#include <string.h>

#include "appliance/admin/users/domain.h"
#include "appliance/admin/users/domain_tool.h"
#include "appliance/config/domain_rules.h"
#include "appliance/services/identity/trusts.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define LOOK_PERIOD (2 * SECOND)
#define RETRY_PERIOD (30 * SECOND)

/* The SID's own range, or else the first that is free. */
static const char CHOOSE_RANGE[] =
    "WITH RECURSIVE ranges (first_id) AS ("
    "    SELECT :lowest UNION ALL SELECT first_id + :size FROM ranges WHERE first_id + :size < :highest),"
    "  taken (id) AS (SELECT id FROM retired_ids UNION SELECT uid FROM users UNION SELECT gid FROM groups)"
    "SELECT id AS first_id, 0 AS new FROM retired_ids WHERE kind = 'sid' AND name = :sid UNION ALL "
    "SELECT first_id, 1 FROM ranges"
    "  WHERE NOT EXISTS (SELECT id FROM taken WHERE id >= first_id AND id < first_id + :size)"
    "  ORDER BY new, first_id";

static const char ADD_TRUST[] = "INSERT OR IGNORE INTO retired_ids VALUES ('sid', :first_id, :sid);"
                                "UPDATE domains SET trusts = json_insert(trusts, '$[#]', json_object('name', "
                                ":name, 'workgroup', :workgroup,"
                                "  'sid', :sid, 'first_id', :first_id, 'last_id', :first_id + :size - 1))";

static json_t *with_ranges(struct call *call)
{
    json_t *values = json_pack("{s:i, s:i, s:i}", "lowest", TRUST_ID_LOWEST, "highest", TRUST_ID_HIGHEST,
                               "size", TRUST_IDS);

    json_object_update(values, call->arguments);
    return config_keep(call->config, values);
}

bool domain_trusts_check_join(struct call *call)
{
    const json_t *range = config_row(call->config,
                                     "SELECT id, name FROM retired_ids"
                                     "  WHERE kind = 'sid' AND id <= :last_id AND id + :size > :first_id",
                                     with_ranges(call));

    return !range ||
           call_refuse_as(call, REFUSAL_CONFLICT, "last-id",
                          "the ids from %ld are those of trusted domain %s, whose files others would get; "
                          "end the range below them",
                          row_number(range, "id"), row_text(range, "name"));
}

static bool add_trust(struct call *call)
{
    const json_t *domain = domain_need(call);
    json_t *values = with_ranges(call);
    const json_t *range = config_row(call->config, CHOOSE_RANGE, values);

    if (!domain)
        return false;
    if (rows_find(json_object_get(domain, "trusts"), "sid", call_text(call, "sid")))
        return call_refuse_as(call, REFUSAL_CONFLICT, NULL, "another head has given it ids");
    if (row_number(domain, "last_id") >= TRUST_ID_LOWEST)
        return call_refuse_as(
            call, REFUSAL_CONFLICT, NULL,
            "%s has the ids that are for trusted domains; join it with a --last-id below %d",
            row_text(domain, "name"), TRUST_ID_LOWEST);
    if (!range)
        return call_refuse_as(call, REFUSAL_LIMIT, NULL, "all %d ranges of ids for trusted domains are taken",
                              TRUST_MAX);
    row_copy_field(values, range, "first_id", NULL);
    return config_run(call->config, ADD_TRUST, values, &call->refusal);
}

/* ---- Discovery ---- */

static bool is_new(const json_t *trust)
{
    const json_t *domain = json_array_get(replica_table("domains"), 0);

    return domain && strcasecmp(row_text(trust, "workgroup"), row_text(domain, "workgroup")) != 0 &&
           !rows_find(json_object_get(domain, "trusts"), "sid", row_text(trust, "sid"));
}

/* Returns a new sentence if it fails. */
static json_t *admit(json_t *trust)
{
    static const struct parameter parameters[] = {{"name", PARAMETER_TEXT, .positional = true}, {0}};
    static const struct operation operation = {"gave ids to trusted domain", .parameters = parameters};
    struct call call = call_begin_own(&operation);
    json_t *problem = NULL;

    json_object_update(call.arguments, trust);
    if (!call_change(&call, add_trust) && is_new(trust))
        problem = json_sprintf("the users of trusted domain %s cannot log in: %s", row_text(trust, "name"),
                               call.refusal.reason);
    call_end(&call);
    return problem;
}

/* An older head would restart its smbd at the change. */
static json_t *admit_newcomers(void)
{
    if (!quorum_held() || !json_array_size(replica_table("domains")) || domain_older_head())
        return NULL;

    json_t *trusts = trusts_known();
    json_t *problem = NULL;

    rows_for_each (trust, trusts) {
        json_t *failure = is_new(trust) ? admit(trust) : NULL;

        if (failure)
            value_replace(&problem, failure);
    }
    json_decref(trusts);
    return problem;
}

static void *work(void *unused)
{
    uint64_t look_at = 0;
    bool failing = false;

    manager_lock();
    for (;;) {
        event_loop_await_timer(&look_at, failing ? RETRY_PERIOD : LOOK_PERIOD);

        json_t *problem = admit_newcomers();

        if (problem || failing)
            reports_set("trust_problem", problem ? problem : json_null());
        failing = problem;
    }
    return unused;
}

bool domain_trusts_init(void)
{
    return thread_start(work, NULL);
}

json_t *domain_trusts_warning(void)
{
    return json_string(domain_reported("trust_problem"));
}

bool handle_domain_trusts(struct call *call)
{
    json_t *trusts = json_object_get(json_array_get(call_table(call, "domains"), 0), "trusts");

    return call_answer(call, trusts ? json_deep_copy(trusts) : json_array());
}
