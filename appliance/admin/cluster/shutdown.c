#include "appliance/admin/cluster/shutdown.h"

#include <stdlib.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/cluster/handlers.h"
#include "appliance/admin/events/logs.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/services.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/machine.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"

/* For every head to say that it has heard, and for the answer to reach a browser. */
#define NOTICE (2 * SECOND)

static uint64_t stop_at;
static bool stopping;

static void receive(json_t *message)
{
    if (stop_at)
        return;
    json_t *event = json_sprintf("%s shuts the cluster down", row_text(message, "who"));

    logs_add_event("shutdown", "warning", json_string_value(event));
    json_decref(event);
    stop_at = monotonic_now() + NOTICE;
    reports_set("shutting_down", json_true());
}

void shutdown_init(void)
{
    reports_subscribe(BROADCAST_SHUTDOWN, receive);
}

/* systemd then stops the manager, and so its services in their order. */
static void *power_off(void *unused)
{
    struct refusal refusal;

    manager_lock();

    json_t *lines = machine_run("system poweroff", NULL, &refusal);

    if (!lines) {
        log_error("this machine cannot be powered off: %s", refusal.reason);
        services_shut_down();
    }
    json_decref(lines);
    manager_unlock();
    return unused;
}

void shutdown_reconcile(void)
{
    if (!stop_at || stopping || monotonic_now() < stop_at)
        return;
    stopping = true;
    if (!machine_is_image(&(struct refusal){0}) || !thread_start(power_off, NULL))
        services_shut_down();
}

int shutdown_exit_status(void)
{
    return stopping ? EXIT_CLUSTER_SHUT_DOWN : EXIT_SUCCESS;
}

static const char *head_unaware(void)
{
    rows_for_each (head, replica_table("heads"))
        if (reports_of(head_of(head)) && !row_flag(reports_of(head_of(head)), "shutting_down"))
            return row_text(head, "name");
    return NULL;
}

bool handle_cluster_shutdown(struct call *call)
{
    if (!call_need_quorum(call))
        return false;
    if (!row_flag(call->arguments, "yes"))
        return call_refuse(call, "yes",
                           "every head would stop, and no file be served until they are started "
                           "again by hand; add --yes");

    json_t *message = config_keep(call->config, json_pack("{s:s}", "who", call->who));

    reports_broadcast(BROADCAST_SHUTDOWN, message);
    receive(message);
    while (head_unaware())
        if (!event_loop_await(stop_at - NOTICE / 4))
            return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                                  "the heads shut down, but %s has not said that it does; stop it by hand",
                                  head_unaware());
    return call_say(call, "every head flushes and stops; start them in any order");
}

bool preview_cluster_shutdown(struct call *call)
{
    int64_t heads = (int64_t)json_array_size(call_table(call, "heads"));

    return call_need_quorum(call) &&
           preview_add(call, EFFECT_CUTS_OFF, heads, "%ld head%s and this page, until started by hand", heads,
                       plural(heads)) &&
           clients_preview_cut_off(call, (struct client_filter){0}, "");
}
