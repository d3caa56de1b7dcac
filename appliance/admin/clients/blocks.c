/* Operations on blocked clients. Each head's packet rules follow the table (services/network/steering.h). */
#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/clients/handlers.h"

bool handle_client_blocks(struct call *call)
{
    return call_answer(call, json_incref(call_table(call, "blocked_clients")));
}

static bool add_block(struct call *call)
{
    return call_run(call, "INSERT OR IGNORE INTO blocked_clients (address) VALUES (:address);"
                          "UPDATE blocked_clients SET comment = coalesce(trim(:comment), comment)"
                          "  WHERE address = :address");
}

bool handle_client_block(struct call *call)
{
    return call_change(call, add_block) && call_mind_older_heads(call) &&
           call_say(call, "%s is blocked", call_text(call, "address"));
}

bool preview_client_block(struct call *call)
{
    const char *address = call_text(call, "address");

    return call_dry_run(call, add_block) &&
           preview_add(call, EFFECT_CUTS_OFF, 1, "%s from every share", address) &&
           clients_preview_cut_off(call, (struct client_filter){.client = address}, " at that address");
}

static bool remove_block(struct call *call)
{
    const char *address = call_text(call, "address");

    if (!rows_find(call_table(call, "blocked_clients"), "address", address))
        return call_refuse_as(call, REFUSAL_NOT_FOUND, "address",
                              "%.80s is not blocked; \"lernas client blocks\" lists those that are", address);
    return call_run(call, "DELETE FROM blocked_clients WHERE address = :address");
}

bool handle_client_unblock(struct call *call)
{
    return call_change(call, remove_block) &&
           call_say(call, "%s is no longer blocked", call_text(call, "address"));
}

bool preview_client_unblock(struct call *call)
{
    return call_dry_run(call, remove_block) &&
           preview_add(call, EFFECT_ADMITS, 1, "%s to the shares again", call_text(call, "address"));
}
