/* The optional guards: the watchdog, SCSI reservations and fence agents. */
#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/cluster/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "membership/reservation.h"

static const char NAME_LETTERS[] = "abcdefghijklmnopqrstuvwxyz0123456789_";

bool handle_guard_list(struct call *call)
{
    json_t *heads = json_array();

    rows_for_each (head, call_table(call, "heads")) {
        const json_t *fence = rows_find_number(call_table(call, "fences"), "head", head_of(head).number);
        json_t *row = json_pack("{s:s, s:O?}", "head", row_text(head, "name"), "agent",
                                json_object_get(fence, "agent"));

        json_object_update(row, json_object_get(reports_of(head_of(head)), "guards"));
        json_array_append_new(heads, row);
    }
    return call_answer(call, heads);
}

/* Opening a watchdog arms it, so this goes by the name and by whether it is there. */
static bool check_watchdog(struct call *call)
{
    const char *path = call_text(call, "watchdog");

    if (*path && fnmatch("/dev/watchdog*", path, FNM_PATHNAME) != 0)
        return call_refuse_as(call, REFUSAL_INVALID, "watchdog",
                              "\"%.255s\" is no watchdog; try /dev/watchdog", path);
    if (*path && access(path, W_OK))
        return call_refuse_as(call, REFUSAL_NOT_FOUND, "watchdog",
                              "this head has no %.255s; load its driver, or softdog", path);
    return true;
}

/* Tests whether the disks take reservations by registering with them, which shuts no head out. */
static bool check_reservations(struct call *call)
{
    struct head_id self = replica_self();

    daemon_refresh();
    json_object_set_new(call->arguments, "disks", daemon_disk_paths(false));
    if (!json_array_size(json_object_get(call->arguments, "disks")))
        return call_refuse_as(call, REFUSAL_CONFLICT, "reservations",
                              "this head serves no volume whose disks could be reserved");
    rows_for_each (disk, json_object_get(call->arguments, "disks")) {
        manager_unlock();

        int error = reservation_register(json_string_value(disk), self);

        manager_lock();
        if (error)
            return call_refuse_as(call, REFUSAL_UNSUPPORTED, "reservations",
                                  "disk %s takes no SCSI-3 persistent reservations (%s)",
                                  json_string_value(disk), strerror(-error));
    }
    return true;
}

static bool set_guards(struct call *call)
{
    return call_run(call, "UPDATE guards SET watchdog = coalesce(:watchdog, watchdog),"
                          "  reservations = coalesce(:reservations, reservations),"
                          "  reserved_disks = coalesce(:disks, reserved_disks)");
}

bool preview_guard_set(struct call *call)
{
    return check_watchdog(call) && call_dry_run(call, set_guards) &&
           preview_add(call, EFFECT_CUTS_OFF, row_flag(call->arguments, "reservations"),
                       "any other machine from writing to the volumes' disks");
}

bool handle_guard_set(struct call *call)
{
    if (!json_object_size(call->arguments))
        return call_answer(
            call, json_incref(config_row(
                      call->config, "SELECT watchdog, reservations, tie_breaker_disk FROM guards", NULL)));
    if (!call_need_quorum(call) || !check_watchdog(call) ||
        (row_flag(call->arguments, "reservations") && !check_reservations(call)))
        return false;
    return call_change(call, set_guards) && call_say(call, "the guards are changed");
}

static bool check_agent(struct call *call)
{
    const char *agent = call_text(call, "agent");
    char *path = text_format("/usr/sbin/%s", agent);
    bool installed =
        fnmatch("fence_?*", agent, 0) == 0 && !agent[strspn(agent, NAME_LETTERS)] && !access(path, X_OK);

    free(path);
    return installed ||
           call_refuse_as(
               call, REFUSAL_NOT_FOUND, "agent",
               "there is no fence agent \"%.255s\" on this head; install fence-agents, and name one "
               "such as fence_ipmilan",
               agent);
}

/* Each option becomes a line of the agent's input, and is shown in the history: so no passwords. */
static bool check_option(struct call *call, const char *option)
{
    static const char *const refused[] = {"action=*", "option=*",      "passw*", "*script=*",
                                          "*path=*",  "ssh_options=*", "debug*"};
    size_t name_length = strspn(option, NAME_LETTERS);

    if (!name_length || option[name_length] != '=' || strpbrk(option, "\r\n"))
        return call_refuse_as(call, REFUSAL_INVALID, "options",
                              "each option is NAME=VALUE on one line, such as ip=192.0.2.7");
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        if (fnmatch(refused[i], option, 0) == 0)
            return call_refuse_as(
                call, REFUSAL_INVALID, "options",
                "the option \"%.*s\" cannot be set: lernas gives the action, takes the password from "
                "--password, and lets no agent run another program",
                (int)name_length, option);
    return true;
}

static bool set_fence(struct call *call)
{
    return call_find(call, "heads", "head", "name") &&
           call_run(call,
                    "REPLACE INTO fences SELECT id, :agent, coalesce(:options, '[]'), coalesce(:password, '')"
                    "  FROM heads WHERE name = :name");
}

static bool check_fence(struct call *call)
{
    if (!check_agent(call))
        return false;
    rows_for_each (option, json_object_get(call->arguments, "options"))
        if (!check_option(call, json_string_value(option)))
            return false;
    if (strpbrk(call_text(call, "password"), "\r\n"))
        return call_refuse_as(call, REFUSAL_INVALID, "password",
                              "a fence agent's password cannot hold a line break");
    return true;
}

bool preview_fence_set(struct call *call)
{
    return check_fence(call) && call_dry_run(call, set_fence);
}

bool handle_fence_set(struct call *call)
{
    return check_fence(call) && call_change(call, set_fence) &&
           call_say(call, "%s is reset by %s when it is lost", call_text(call, "name"),
                    call_text(call, "agent"));
}

static bool remove_fence(struct call *call)
{
    return call_find(call, "heads", "head", "name") &&
           call_run(call, "DELETE FROM fences WHERE head = (SELECT id FROM heads WHERE name = :name)");
}

bool preview_fence_remove(struct call *call)
{
    const json_t *head = rows_find(call_table(call, "heads"), "name", call_text(call, "name"));
    bool has_agent = rows_find_number(call_table(call, "fences"), "head", head_of(head).number);

    return call_dry_run(call, remove_fence) &&
           preview_add(call, EFFECT_DESTROYS, has_agent, "the settings and password of the fence agent of %s",
                       call_text(call, "name"));
}

bool handle_fence_remove(struct call *call)
{
    return call_change(call, remove_fence) &&
           call_say(call, "%s has no fence agent", call_text(call, "name"));
}
