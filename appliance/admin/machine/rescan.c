#include "appliance/admin/machine/rescan.h"

#include "appliance/admin/machine/handlers.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/supervision/machine.h"

static struct process tool = {.name = "machine"};
static bool asked;

static void on_request(json_t *unused)
{
    (void)unused;
    process_ignore_result(&tool);
    process_forget_failures(&tool);
    asked = machine_is_image(&(struct refusal){0});
}

void rescan_reconcile(void)
{
    reports_subscribe(BROADCAST_RESCAN, on_request);
    if (asked)
        asked = !process_run_once(&tool, COMMAND(MACHINE_TOOL, "multipath rescan")) && !tool.failures;
}

bool handle_rescan(struct call *call)
{
    reports_broadcast(BROADCAST_RESCAN, config_keep(call->config, json_object()));
    return handle_machine(call);
}
