#include "appliance/lab/cluster.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "appliance/config/text.h"
#include "appliance/lab/cgroup.h"
#include "appliance/lab/machine.h"
#include "appliance/lab/tool.h"
#include "appliance/lab/wiring.h"

enum { POLL_MICROSECONDS = 150000, TIMEOUT_SECONDS = 120 };

static bool type(struct lab *lab, unsigned number, const char *const *words, const char *input)
{
    struct lab_head head = lab_head(lab, number);
    json_t *result = machine_lernas(lab, &head, words, input);

    json_decref(result);
    return result;
}

/* The cluster has refused a head, and no waiting will change that. */
static bool hopeless;

/* Asks until `holds` is true, or the time is up; then its last complaint stands. */
static bool await(struct lab *lab, bool (*holds)(struct lab *lab, const struct lab_head *head),
                  const struct lab_head *head)
{
    time_t deadline = time(NULL) + TIMEOUT_SECONDS;

    while (!holds(lab, head)) {
        if (hopeless)
            return false;
        if (time(NULL) > deadline)
            return lab_refuse(lab, "after %d seconds, %s; see the logs in %s/head*/log", TIMEOUT_SECONDS,
                              lab->refusal.reason, lab->directory);
        usleep(POLL_MICROSECONDS);
    }
    return true;
}

static bool manager_answers(struct lab *lab, const struct lab_head *head)
{
    return type(lab, head->number, TOOL("status"), NULL);
}

bool cluster_await_managers(struct lab *lab)
{
    for (unsigned number = 1; number <= lab_head_count(lab); number++) {
        struct lab_head head = lab_head(lab, number);

        if (!await(lab, manager_answers, &head))
            return false;
    }
    return true;
}

static bool found(struct lab *lab, const struct lab_head *head)
{
    char *cache = value_text(json_object_get(lab->plan, "cache-size"));
    char *disks = text_format("%s/disks/*", lab->directory);
    char *name = lab_site(lab) ? text_format("lab%u", lab_site(lab) + 1) : text_format("lab");
    bool ok = type(lab, head->number,
                   TOOL("cluster", "create", name, "--head", head->name, "--address", head->address,
                        "--cache-size", cache, "--disk-patterns", disks, "--share-mode", "0777",
                        "--share-networks", LAB_NETWORK, "--share-root-squash", "no"),
                   NULL);

    free(name);
    free(disks);
    free(cache);
    return ok;
}

static bool join(struct lab *lab, const struct lab_head *head)
{
    struct lab_head first = lab_head(lab, 1);
    json_t *invitation = machine_lernas(lab, &first, TOOL("cluster", "token"), NULL);
    bool ok = invitation &&
              type(lab, head->number,
                   TOOL("cluster", "join", "--token", "-", "--head", head->name, "--address", head->address),
                   row_text(invitation, "token"));

    json_decref(invitation);
    return ok;
}

static bool create_volume(struct lab *lab)
{
    json_t *disks = lab_disks(lab);
    char *paths = value_text(disks);
    bool ok = type(lab, 1, TOOL("volume", "create", "pool", paths, "--layout", row_text(lab->plan, "layout")),
                   NULL);

    free(paths);
    json_decref(disks);
    return ok;
}

bool cluster_form(struct lab *lab)
{
    bool ok = true;

    for (unsigned number = 1; ok && number <= lab_head_count(lab); number++) {
        struct lab_head head = lab_head(lab, number);

        ok = await(lab, manager_answers, &head) && (number == 1 ? found(lab, &head) : join(lab, &head));
    }
    ok = ok && create_volume(lab) && type(lab, 1, TOOL("share", "create", LAB_SHARE), NULL) &&
         type(lab, 1, TOOL("user", "create", LAB_USER, "--password", "-"), row_text(lab->plan, "password")) &&
         type(lab, 1, TOOL("account", "create", LAB_ADMINISTRATOR, "--password", "-"),
              row_text(lab->plan, "admin_password"));
    for (unsigned number = 1; ok && number <= lab_head_count(lab); number++) {
        struct lab_head head = lab_head(lab, number);

        ok = type(lab, 1, TOOL("address", "add", head.vip, "--home", head.name), NULL);
    }
    return ok;
}

/* A head that has been drained or removed, or whose address has another home, has none to wait for. */
static bool sees_serving(struct lab *lab, const json_t *status, const struct lab_head *head)
{
    const json_t *row = rows_find(json_object_get(status, "heads"), "name", head->name);
    const json_t *address = rows_find(json_object_get(status, "addresses"), "address", head->vip);

    if (row && (!row_flag(row, "ready") || !row_flag(row, "smb")))
        return lab_refuse(lab, "%s does not serve %s", head->name, row_flag(row, "ready") ? "SMB" : "files");
    if (row_is(json_object_get(row, "guards"), "tie_breaker", "failing"))
        return lab_refuse(lab, "%s has no tie-breaker", head->name);
    if (address && !row_flag(address, "smb"))
        return lab_refuse(lab, "nobody serves %s", head->vip);
    if (row_is(address, "home", head->name) && !row_flag(row, "drained") &&
        !row_is(address, "head", head->name))
        return lab_refuse(lab, "%s has not come home to %s", head->vip, head->name);
    return true;
}

static bool sees_all_serving(struct lab *lab, const json_t *status, const struct lab_head *head)
{
    if (!row_flag(status, "quorate"))
        return lab_refuse(lab, "%s has no quorum: %s", row_text(status, "head"), row_text(status, "problem"));
    for (unsigned number = 1; number <= lab_head_count(lab); number++) {
        struct lab_head each = lab_head(lab, number);

        if ((!head || head->number == number) && !sees_serving(lab, status, &each))
            return false;
    }
    return true;
}

static bool in_action(struct lab *lab, const struct lab_head *head)
{
    return machine_running(lab, head) && !cgroup_frozen(lab, head->name) && wiring_plugged(lab, head);
}

/* All are asked, since a head that has just been thawed still believes what it did before. */
static bool all_agree(struct lab *lab, const struct lab_head *head)
{
    json_t *views = json_array();
    size_t voters = 0;
    bool quorate = false;
    bool ok = true;

    for (unsigned number = 1; ok && number <= lab_head_count(lab); number++) {
        struct lab_head each = lab_head(lab, number);
        json_t *status = NULL;

        if (in_action(lab, &each))
            ok = (status = machine_lernas(lab, &each, TOOL("status"), NULL));
        if (!row_is(status, "head", "")) {
            const json_t *own = rows_find(json_object_get(status, "heads"), "name", each.name);

            hopeless = (!head || head->number == number) && !row_is(own, "refusal", "");
            if (hopeless)
                ok = lab_refuse(lab, "%s is kept out: %s", each.name, row_text(own, "refusal"));
            json_array_append(views, status);
            voters = json_array_size(json_object_get(status, "heads"));
            quorate |= row_flag(status, "quorate");
        }
        json_decref(status);
    }
    if (quorate || 2 * json_array_size(views) > voters)
        rows_for_each (view, views)
            ok = ok && sees_all_serving(lab, view, head);
    json_decref(views);
    return ok;
}

static bool is_blank(struct lab *lab, const struct lab_head *head)
{
    json_t *status = machine_lernas(lab, head, TOOL("status"), NULL);
    bool blank = status && row_is(status, "cluster", "");

    json_decref(status);
    return blank;
}

/* A head that is in no cluster has nothing to wait for. */
bool cluster_await(struct lab *lab, const struct lab_head *head)
{
    if (head && !in_action(lab, head))
        return true;
    if (head && !await(lab, manager_answers, head))
        return false;
    return (head && is_blank(lab, head)) || await(lab, all_agree, head);
}
