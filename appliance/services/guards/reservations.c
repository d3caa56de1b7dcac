#include "appliance/services/guards/reservations.h"

#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/arguments.h"

static struct {
    struct process helper;
    json_t *disks; /* that this head is registering with, or has; NULL while the guard is off */
    bool clearing;
    bool registered;
    bool daemon_ran;

    struct process releaser;
    json_t *removed; /* disks that have left their volume, and must not stay reserved for their next user */
} reservations = {.helper.name = "reservation", .releaser.name = "reservation"};

/* A removed disk may have been unplugged already. */
enum { RELEASE_ATTEMPTS = 3 };

static bool switched_on(void)
{
    return row_flag(replica_guards(), "reservations");
}

static json_t *listed_disks(void)
{
    return json_object_get(replica_guards(), "reserved_disks");
}

static bool run(struct process *helper, const char *verb, struct head_id victim, json_t *disks)
{
    json_t *words = json_pack("[o, s, o]", arguments_program("lernas-reservation"), verb,
                              json_sprintf("%u", replica_self().number));

    if (victim.number)
        json_array_append_new(words, json_sprintf("%u", victim.number));
    json_array_extend(words, disks);
    return arguments_run(process_run_once, helper, words);
}

static void start_over(json_t *disks, bool clearing)
{
    process_stop(&reservations.helper, 0);
    process_forget_failures(&reservations.helper);
    process_cancel_backoff(&reservations.helper);
    value_replace(&reservations.disks, json_incref(disks));
    reservations.clearing = clearing;
    reservations.registered = false;
}

static void note_removed_disks(void)
{
    json_t *members = daemon_disk_paths(true);

    if (!reservations.removed)
        reservations.removed = json_array();
    rows_for_each (disk, listed_disks())
        if (!list_has(members, json_string_value(disk)) &&
            !list_has(reservations.removed, json_string_value(disk)))
            json_array_append(reservations.removed, disk);
    json_decref(members);
}

static void release_removed_disks(void)
{
    if (json_array_size(reservations.removed) &&
        (run(&reservations.releaser, "clear", (struct head_id){0}, reservations.removed) ||
         reservations.releaser.failures >= RELEASE_ATTEMPTS)) {
        json_array_clear(reservations.removed);
        process_forget_failures(&reservations.releaser);
    }
}

static void list_disks(void)
{
    json_t *values = json_pack("{s:o}", "disks", daemon_disk_paths(false));
    json_t *disks = json_object_get(values, "disks");

    if (json_array_size(disks) && !json_equal(disks, listed_disks())) {
        note_removed_disks();
        replica_amend("UPDATE guards SET reserved_disks = :disks", values, "listed the disks to reserve");
    }
    release_removed_disks();
    json_decref(values);
}

static void reconcile_registration(void)
{
    bool daemon_ended = reservations.daemon_ran && !daemon_running();

    reservations.daemon_ran = daemon_running();
    if (daemon_ended || reservations.clearing || !json_equal(reservations.disks, listed_disks()))
        start_over(listed_disks(), false);
    if (!reservations.registered)
        reservations.registered =
            run(&reservations.helper, "register", (struct head_id){0}, reservations.disks);
    if (quorum_leading() && daemon_ready() && daemon_configured())
        list_disks();
}

static void reconcile_clearing(void)
{
    if (!reservations.clearing)
        start_over(reservations.disks, true);
    if (run(&reservations.helper, "clear", (struct head_id){0}, reservations.disks))
        start_over(NULL, false);
}

void reservations_reconcile(void)
{
    if (!quorum_held())
        start_over(reservations.disks, reservations.clearing);
    else if (switched_on())
        reconcile_registration();
    else if (reservations.disks)
        reconcile_clearing();
}

bool reservations_admit(void)
{
    return !switched_on() ||
           (!reservations.daemon_ran && (reservations.registered || reservations.helper.failures));
}

bool reservations_can_evict(void)
{
    rows_for_each (head, replica_table("heads"))
        if (quorum_has(head_of(head)) &&
            !row_is(json_object_get(reports_of(head_of(head)), "guards"), "reservations", "registered"))
            return false;
    return switched_on();
}

bool reservations_evict(struct process *helper, struct head_id victim)
{
    return run(helper, "evict", victim, listed_disks());
}

const char *reservations_state(void)
{
    if (!switched_on())
        return "off";
    if (reservations.registered)
        return "registered";
    return reservations.helper.failures ? "failing" : "waiting";
}
