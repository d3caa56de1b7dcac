/* A head's address on the second cluster link. */
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/cluster/handlers.h"
#include "appliance/services/network/network.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "membership/release.h"

static bool check_place(struct call *call, const json_t *head, const char *address)
{
    struct placement second = network_locate(address);

    if (!second.present)
        return call_refuse_as(call, REFUSAL_INVALID, "second-address",
                              "none of this head's interfaces has the address %.80s; add it first", address);
    if (strcmp(second.interface, network_locate(row_text(head, "address")).interface) == 0)
        return call_refuse_as(
            call, REFUSAL_INVALID, "second-address",
            "%s is on %s, as the head's fixed address is; take another interface and network", address,
            second.interface);
    rows_for_each (other, call_table(call, "heads")) {
        const char *theirs = row_text(other, "second_address");

        if (reports_lack_level(head_of(other), LEVEL_SECOND_LINK))
            return call_refuse_as(call, REFUSAL_CONFLICT, NULL, "%s runs an earlier release; update it first",
                                  row_text(other, "name"));
        if (other != head && *theirs && strcmp(network_locate(theirs).interface, second.interface) != 0)
            return call_refuse_as(call, REFUSAL_INVALID, "second-address",
                                  "%s is not in the network of %s's second address, %s", address,
                                  row_text(other, "name"), theirs);
    }
    return true;
}

static bool set_second_address(struct call *call)
{
    const json_t *head = call_find(call, "heads", "head", "name");
    const char *address = call_text(call, "second-address");
    const char *present = row_text(head, "second_address");

    if (!head)
        return false;
    if (*address && !head_id_equal(head_of(head), replica_self()))
        return call_refuse_as(call, REFUSAL_INVALID, "name", "run this on %s itself", row_text(head, "name"));
    /* corosync can drop a link and add one while it runs, but not change one. */
    if (*address && *present && strcmp(address, present) != 0)
        return call_refuse_as(call, REFUSAL_CONFLICT, "second-address",
                              "%s has %s there; first run this without an address", row_text(head, "name"),
                              present);
    return (!*address || check_place(call, head, address)) &&
           call_run(call,
                    "UPDATE heads SET second_address = coalesce(:second_address, '') WHERE name = :name");
}

bool handle_head_link(struct call *call)
{
    return call_change(call, set_second_address) &&
           call_say(call,
                    *call_text(call, "second-address") ? "%s is on the second link"
                                                       : "%s has left the second link",
                    call_text(call, "name"));
}

bool preview_head_link(struct call *call)
{
    const char *address = call_text(call, "second-address");
    const json_t *head = rows_find(call_table(call, "heads"), "name", call_text(call, "name"));
    bool differs = !row_is(head, "second_address", address);

    if (!call_dry_run(call, set_second_address))
        return false;
    return *address ? preview_add(call, EFFECT_CHANGES, differs, "the second address of %s, to %s",
                                  call_text(call, "name"), address)
                    : preview_add(call, EFFECT_CUTS_OFF, differs,
                                  "%s from the second link; it then depends on the first",
                                  call_text(call, "name"));
}
