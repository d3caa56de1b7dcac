#include "appliance/lab/lifetime.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/lab/cgroup.h"
#include "appliance/lab/cluster.h"
#include "appliance/lab/disks.h"
#include "appliance/lab/machine.h"
#include "appliance/lab/sites.h"
#include "appliance/lab/wiring.h"
#include "appliance/protocol/operations.h"
#include "base/ids.h"
#include "base/macros.h"
#include "volume/format.h"

enum { PASSWORD_LENGTH = 16, POLL_MICROSECONDS = 20000, SHUTDOWN_POLLS = 5000 };

static json_t *new_password(void)
{
    static const char LETTERS[] = "abcdefghijkmnpqrstuvwxyz23456789";
    char password[PASSWORD_LENGTH + 1] = "";

    for (size_t i = 0; i < PASSWORD_LENGTH; i++)
        password[i] = LETTERS[randombytes_uniform(sizeof LETTERS - 1)];
    return json_string(password);
}

static bool make_plan(struct lab *lab, json_t *options)
{
    unsigned data = 0;
    unsigned parity = 0;

    parity_parse(row_text(options, "layout"), &data, &parity);

    json_t *plan = json_pack(
        "{s:i, s:i, s:I, s:I, s:s, s:o, s:o, s:b, s:b}", "heads", 3, "disks", (int)MAX(data + parity, 2),
        "disk-size", (json_int_t)(8 * GIB), "cache-size", (json_int_t)GIB, "layout",
        row_number(options, "disks") == 1 ? "stripe" : "mirror", "password", new_password(), "admin_password",
        new_password(), "formed", false, "blank", false);

    json_object_update_existing(plan, options);
    value_replace(&lab->plan, plan);
    if (row_number(plan, "heads") < 1 || row_number(plan, "heads") > HEAD_MAX)
        refusal_fill(&lab->refusal, "heads", "a lab has 1 to %d heads", HEAD_MAX);
    else if (row_number(plan, "disks") < 1 || row_number(plan, "disks") > LAB_DISK_MAX)
        refusal_fill(&lab->refusal, "disks", "a lab has 1 to %d disks", LAB_DISK_MAX);
    else if (row_number(plan, "disks") == 1 && row_is(plan, "layout", "mirror"))
        refusal_fill(&lab->refusal, "layout", "a mirror needs two disks or more");
    else if (data && (data < 2 || data > GROUP_DATA_MAX || !parity || parity > GROUP_PARITY_MAX))
        refusal_fill(&lab->refusal, "layout", "a layout with parity is from 2+1 to %d+%d", GROUP_DATA_MAX,
                     GROUP_PARITY_MAX);
    else if (row_number(plan, "disks") < data + parity)
        refusal_fill(&lab->refusal, "layout", "the layout %u+%u needs %u disks", data, parity, data + parity);
    else
        return true;
    lab->refusal.misuse = true;
    return false;
}

static bool check_kept_plan(struct lab *lab, json_t *options)
{
    const char *name;
    json_t *value;

    json_object_foreach (options, name, value)
        if (strcmp(name, "beside") == 0
                ? !sites_is_beside(lab, json_string_value(value))
                : json_object_get(lab->plan, name) && !json_equal(value, json_object_get(lab->plan, name)))
            return lab_refuse(
                lab,
                "the lab in %s was made with another --%s; leave that out, or delete the lab with "
                "\"lernas lab down\"",
                lab->directory, name);
    return true;
}

static bool power_off_all(struct lab *lab)
{
    bool ok = cgroup_destroy(lab, "client");

    for (unsigned number = 1; number <= HEAD_MAX; number++) {
        struct lab_head head = lab_head(lab, number);

        ok &= cgroup_destroy(lab, head.name);
    }
    while (waitpid(-1, NULL, WNOHANG) > 0)
        continue;
    return wiring_destroy(lab) && ok;
}

/* A lab that was never formed holds nobody's files, and is made again from the start. */
static bool make_new(struct lab *lab, json_t *options)
{
    if (!power_off_all(lab) || (lab->plan && !lab_erase(lab)))
        return false;
    if (lab_stranger(lab))
        return lab_refuse(lab, "%s holds \"%s\", which is no lab's; set LERNAS_LAB to an empty directory",
                          lab->directory, lab_stranger(lab));
    return make_plan(lab, options) &&
           (row_is(options, "beside", "") || sites_settle(lab, row_text(options, "beside"))) &&
           lab_save(lab) && disks_create(lab);
}

static bool bring_back(struct lab *lab, const struct lab_head *head)
{
    if (!machine_running(lab, head))
        return machine_power_on(lab, head);
    return cgroup_freeze(lab, head->name, false) && wiring_plug(lab, head, true);
}

/* It is no part of the lab's shape, but cannot change under heads that have their disks open. */
static bool choose_disk_faults(struct lab *lab, bool wanted)
{
    if (wiring_exists(lab))
        return !wanted || row_flag(lab->plan, "adapters") ||
               lab_refuse(lab, "the lab is up without --disk-faults; run \"lernas lab down --keep\" first");
    json_object_set_new(lab->plan, "adapters", json_boolean(wanted));
    return lab_save(lab);
}

static bool start(struct lab *lab, bool attach)
{
    disks_restore_all(lab);
    if (!wiring_exists(lab) && (!power_off_all(lab) || !wiring_create(lab)))
        return false;
    if (!sites_connect(lab) || (attach && !wiring_attach_host(lab)))
        return false;
    for (unsigned number = 1; number <= lab_head_count(lab); number++) {
        struct lab_head head = lab_head(lab, number);

        if (!bring_back(lab, &head))
            return false;
    }
    if (!row_flag(lab->plan, "formed")) {
        if (!row_flag(lab->plan, "blank") && !cluster_form(lab))
            return false;
        json_object_set_new(lab->plan, "formed", json_true());
        if (!lab_save(lab))
            return false;
    }
    return row_flag(lab->plan, "blank") ? cluster_await_managers(lab) : cluster_await(lab, NULL);
}

bool lifetime_up(struct lab *lab, json_t *options)
{
    if (!lab_lock(lab) ||
        !(row_flag(lab->plan, "formed") ? check_kept_plan(lab, options) : make_new(lab, options)))
        return false;

    bool was_up = wiring_exists(lab);

    if (choose_disk_faults(lab, row_flag(options, "disk-faults")) && start(lab, row_flag(options, "attach")))
        return true;

    struct refusal cause = lab->refusal;

    if (!was_up)
        power_off_all(lab);
    lab->refusal = cause;
    return false;
}

/* A frozen head is powered off: it holds nothing that the others still count on. */
static bool shut_down_all(struct lab *lab)
{
    unsigned running = 1;

    disks_restore_all(lab);
    for (unsigned number = 1; number <= lab_head_count(lab); number++) {
        struct lab_head head = lab_head(lab, number);

        if (machine_running(lab, &head) && cgroup_frozen(lab, head.name))
            machine_power_off(lab, &head);
    }
    for (unsigned number = 1; number <= lab_head_count(lab); number++) {
        struct lab_head head = lab_head(lab, number);

        machine_shut_down(lab, &head);
    }
    for (int poll = 0; running && poll < SHUTDOWN_POLLS; poll++) {
        usleep(POLL_MICROSECONDS);
        running = 0;
        for (unsigned number = 1; number <= lab_head_count(lab); number++) {
            struct lab_head head = lab_head(lab, number);

            if (cgroup_populated(lab, head.name))
                running++;
        }
    }
    return !running;
}

bool lifetime_down(struct lab *lab, bool keep)
{
    if (!lab_lock(lab))
        return false;

    bool clean = !keep || shut_down_all(lab);

    if (!power_off_all(lab))
        return false;
    if (!clean)
        return lab_refuse(lab,
                          "a head did not shut down in time and was powered off; stable writes are safe");
    return keep || !lab->plan || lab_erase(lab);
}
