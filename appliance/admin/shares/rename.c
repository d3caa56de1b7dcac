/* Renaming a share. Its tree and its export id stay, and so do its files, snapshots, quotas and NFS
 * handles. */
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/trees.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/shares/handlers.h"
#include "appliance/config/rules.h"

static bool rename_share(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "name");
    const char *name = call_text(call, "new-name");

    if (!share)
        return false;
    if (row_flag(share, "deleting"))
        return call_refuse_as(call, REFUSAL_BUSY, "name", "share \"%s\" is being deleted",
                              row_text(share, "name"));
    if (rows_find(call_table(call, "shares"), "name", name))
        return call_refuse_as(call, REFUSAL_EXISTS, "new-name", "share \"%s\" exists already", name);
    return call_run(call, "UPDATE shares SET name = :new_name WHERE name = :name");
}

/* The rules blame a row's name, which here is the new one. */
static bool blame_new_name(struct call *call)
{
    if (strcmp(call->refusal.field, "name") == 0 &&
        rows_find(call_table(call, "shares"), "name", call_text(call, "name")))
        return call_refuse_again(call, "new-name", "%s", call->refusal.reason);
    return false;
}

bool handle_share_rename(struct call *call)
{
    if (!call_change_providing(call, rename_share, trees_rename))
        return trees_discard(call) || blame_new_name(call);
    return call_say(
        call, "share \"%s\" is now \"%s\"; NFS mounts go on, and new ones and SMB clients need that name",
        call_text(call, "name"), call_text(call, "new-name"));
}

bool preview_share_rename(struct call *call)
{
    const char *name = call_text(call, "name");
    int64_t clients = clients_count(call, (struct client_filter){.share = name, .protocol = "smb"});

    if (!call_dry_run(call, rename_share))
        return blame_new_name(call);
    preview_add(call, EFFECT_CHANGES, 1,
                "the name of share \"%s\" to \"%s\"; the NFS clients of every share pause for a moment", name,
                call_text(call, "new-name"));
    return preview_add(call, EFFECT_CUTS_OFF, clients,
                       "%ld connected SMB client%s, until they use the new name", clients, plural(clients));
}
