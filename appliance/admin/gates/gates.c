#include "appliance/admin/gates/gates.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/owners.h"
#include "appliance/config/names.h"
#include "appliance/config/people.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "membership/release.h"

#define RETRY_MAX (60 * SECOND)

/* "trees" goes from export ids to the ids of trees, and "ids" from people to theirs. */
static const char LEARN[] =
    "UPDATE shares SET tree = value FROM json_each(:trees) WHERE CAST(key AS INTEGER) = export_id;"
    "INSERT OR REPLACE INTO domain_ids SELECT key, value FROM json_each(:ids)";

/* ---- As people are typed ---- */

/* Gives up the lock meanwhile. Returns the domain's own spelling, to be freed; or NULL. */
static char *ask_domain(const char *workgroup, const char *person, uint64_t *id)
{
    bool is_group = person_is_group(person);
    const char *name = is_group ? person + 1 : person;
    char *full = strpbrk(name, "\\@") ? text_format("%s", name) : text_format("%s\\%s", workgroup, name);
    char *found = *workgroup ? owner_look_up(is_group, full, id) : NULL;
    char *spelled = found && strchr(found, '\\') ? text_format("%s%s", is_group ? "@" : "", found) : NULL;

    free(found);
    free(full);
    return spelled;
}

static const char *workgroup_of(const json_t *settings)
{
    return row_text(json_array_get(json_object_get(settings, "domains"), 0), "workgroup");
}

/* Free the result. NULL if there is none, in any case of its letters. */
static char *find_local(const json_t *settings, bool is_group, const char *name)
{
    char *composed = name_compose(name);
    char *wanted = name_fold(composed);
    char *found = NULL;

    rows_for_each (row, json_object_get(settings, is_group ? "groups" : "users")) {
        char *folded = name_fold(row_text(row, "name"));

        if (!found && strcmp(folded, wanted) == 0)
            found = text_format("%s%s", is_group ? "@" : "", row_text(row, "name"));
        free(folded);
    }
    free(wanted);
    free(composed);
    return found;
}

static bool refuse_person(struct call *call, const char *parameter, const char *person)
{
    bool is_group = person_is_group(person);
    const char *name = is_group ? person + 1 : person;
    char *other = find_local(call->settings, !is_group, name);

    if (other)
        call_refuse_as(call, REFUSAL_INVALID, parameter, "\"%.80s\" is a %s; write %s", name,
                       is_group ? "user" : "group", other);
    else if (strchr(name, '\\') && !*workgroup_of(call->settings))
        call_refuse_as(call, REFUSAL_CONFLICT, parameter,
                       "\"%.80s\" is a domain's, and the cluster is in none", name);
    else
        call_refuse_as(call, REFUSAL_NOT_FOUND, parameter, "there is no %s \"%.80s\"%s",
                       is_group ? "group" : "user", name,
                       *workgroup_of(call->settings) ? " here, and the domain names none" : "");
    free(other);
    return false;
}

/* Free the result. NULL if it has refused. */
static char *spell(struct call *call, struct people *people, const char *parameter, const char *person)
{
    bool is_group = person_is_group(person);
    uint64_t id;

    if (strcasecmp(person, DOMAIN_ADMINS) == 0)
        return text_format(DOMAIN_ADMINS);
    if (people_find(people, person) >= 0)
        return text_format("%s", person);

    char *spelled = find_local(call->settings, is_group, is_group ? person + 1 : person);

    if (!spelled)
        spelled = ask_domain(workgroup_of(call->settings), person, &id);
    if (!spelled)
        refuse_person(call, parameter, person);
    return spelled;
}

static bool take_people(struct call *call, struct people *people, const char *parameter)
{
    json_t *given = json_object_get(call->arguments, parameter);
    json_t *typed = config_keep(call->config, json_is_string(given) ? list_split(json_string_value(given))
                                                                    : json_incref(given));
    json_t *list = config_keep(call->config, json_array());

    if (json_array_size(typed) > (json_is_string(given) ? 1 : PEOPLE_MAX))
        return json_is_string(given)
                   ? call_refuse_as(call, REFUSAL_INVALID, parameter, "name one user, or one group")
                   : true;
    rows_for_each (person, typed) {
        char *spelled = spell(call, people, parameter, json_string_value(person));

        if (!spelled)
            return false;
        if (!list_has(list, spelled))
            json_array_append_new(list, json_string(text_repair_utf8(spelled)));
        free(spelled);
    }
    if (json_is_array(given))
        json_object_set(call->arguments, parameter, list);
    else if (json_array_size(list))
        json_object_set(call->arguments, parameter, json_array_get(list, 0));
    return true;
}

bool gates_take_people(struct call *call, const char *const *parameters)
{
    struct people people = {.settings = call->settings};
    bool ok = true;

    for (; *parameters && ok; parameters++)
        ok = !call_has(call, *parameters) || take_people(call, &people, *parameters);
    people_fini(&people);
    return ok;
}

/* ---- What is still to be learnt. Each of these gives up the lock meanwhile. ---- */

static void learn_ids(struct people *people, const json_t *named, json_t *ids)
{
    const char *person = json_string_value(named);
    uint64_t id;

    rows_for_each (each, named)
        learn_ids(people, each, ids);
    if (!person || !person_is_of_domain(person) || people_find(people, person) >= 0 ||
        json_object_get(ids, person))
        return;

    char *found = ask_domain(workgroup_of(people->settings), person, &id);

    if (found)
        json_object_set_new(ids, person, json_integer((json_int_t)id));
    free(found);
}

static void learn_tree(struct lernas **session, const json_t *share, json_t *trees)
{
    struct lernas_handle root;
    char key[32];

    if (!share_concerns_daemon(share) || row_number(share, "tree") ||
        !list_has(daemon_filesystems(), row_text(share, "filesystem")))
        return;
    manager_unlock();

    int error = *session ? 0 : lernas_connect(LERNAS_SOCKET, session);

    if (!error)
        error = lernas_root(*session, row_text(share, "filesystem"), row_text(share, "name"), &root);
    manager_lock();
    snprintf(key, sizeof key, "%ld", row_number(share, "export_id"));
    if (!error)
        json_object_set_new(trees, key, json_integer((json_int_t)root.share));
}

/* The values for LEARN, as a new object; or NULL if it has learnt nothing. */
static json_t *learn(const json_t *settings, struct lernas **session)
{
    const json_t *cluster = json_object_get(settings, "cluster");
    struct people people = {.settings = settings};
    json_t *trees = json_object();
    json_t *ids = json_object();
    json_t *values = json_pack("{s:o, s:o}", "trees", trees, "ids", ids);

    learn_ids(&people, json_object_get(cluster, "administrators"), ids);
    learn_ids(&people, json_object_get(cluster, "backup_operators"), ids);
    rows_for_each (share, json_object_get(settings, "shares")) {
        learn_ids(&people, json_object_get(share, "readers"), ids);
        learn_ids(&people, json_object_get(share, "writers"), ids);
        learn_ids(&people, json_object_get(share, "owner"), ids);
        learn_tree(session, share, trees);
    }
    people_fini(&people);
    if (!json_object_size(trees) && !json_object_size(ids))
        value_replace(&values, NULL);
    return values;
}

/* A head of an earlier release would let everyone in. One that is off is judged by its last report. */
static bool check_releases(struct call *call, const json_t *settings)
{
    const json_t *known = config_keep(call->config, rows_index(call_table(call, "shares"), "name"));
    const char *older = NULL;

    rows_for_each (head, replica_table("heads"))
        if (reports_lack_level(head_of(head), LEVEL_GATES))
            older = row_text(head, "name");
    rows_for_each (share, older ? json_object_get(settings, "shares") : NULL)
        if (share_has_gate(share) && !share_has_gate(json_object_get(known, row_text(share, "name"))))
            return call_refuse_as(call, REFUSAL_UNSUPPORTED, NULL,
                                  "%s would let everyone into share \"%s\"; upgrade it first", older,
                                  row_text(share, "name"));
    return true;
}

bool gates_provide(struct call *call)
{
    manager_unlock();

    json_t *settings = config_keep(call->config, config_settings(call->config));

    manager_lock();
    if (!check_releases(call, settings))
        return false;

    json_t *values = config_keep(call->config, learn(settings, &call->session));

    if (values && !config_run(call->config, LEARN, values, &call->refusal))
        return false;

    json_t *treeless =
        config_rows(call->config, "SELECT * FROM shares WHERE NOT tree AND NOT deleting", NULL);

    rows_for_each (share, treeless)
        if (share_concerns_daemon(share) &&
            rows_find(call_table(call, "filesystems"), "name", row_text(share, "filesystem")))
            return call_refuse_as(call, REFUSAL_UNAVAILABLE, NULL,
                                  "nothing was changed: the files of share \"%s\" cannot be reached now",
                                  row_text(share, "name"));
    return true;
}

struct look {
    json_t *settings;
    uint64_t next_at;
};

static bool is_look_due(void *context)
{
    const struct look *last = context;

    return last->settings != replica_settings() || monotonic_now() >= last->next_at;
}

/* On one head, and the less often the longer the configuration has stayed as it is. */
static void *catch_up(void *unused)
{
    struct look last = {0};
    uint64_t pause = SECOND;

    manager_lock();
    for (;;) {
        event_loop_await_until(is_look_due, &last);

        json_t *settings = replica_settings();

        pause = settings != last.settings ? SECOND : MIN(2 * pause, RETRY_MAX);
        last.next_at = monotonic_now() + pause;
        value_replace(&last.settings, json_incref(settings));
        if (!volume_status_served_here(row_text(json_array_get(replica_table("filesystems"), 0), "name")))
            continue;

        struct lernas *session = NULL;
        json_t *values = learn(settings, &session);

        if (values && settings == replica_settings())
            replica_amend(LEARN, values, "learnt whom the shares' gates mean");
        json_decref(values);
        manager_unlock();
        lernas_disconnect(session);
        manager_lock();
    }
    return unused;
}

bool gates_init(void)
{
    return thread_start(catch_up, NULL);
}
