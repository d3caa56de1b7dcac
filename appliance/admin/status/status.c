/* What the cluster is doing, as this head sees it. */
#include "appliance/admin/addresses/addresses.h"
#include "appliance/admin/cluster/heads.h"
#include "appliance/admin/status/handlers.h"
#include "appliance/admin/status/warnings.h"
#include "appliance/admin/volumes/lost_volumes.h"
#include "appliance/admin/volumes/overview.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"

bool handle_status(struct call *call)
{
    json_t *lost = lost_volumes();
    json_t *hint = json_array_size(lost) ? lost_volumes_hint() : NULL;

    daemon_refresh();

    json_t *status =
        json_pack("{s:s?, s:O?, s:b, s:s?, s:I}", "cluster",
                  replica_self().number ? row_text(replica_table("cluster"), "name") : NULL, "head",
                  json_object_get(replica_head(replica_self()), "name"), "quorate", quorum_held(), "problem",
                  quorum_held() ? NULL : quorum_obstacle(), "generation", replica_generation());

    row_copy_field(status, replica_table("cluster"), "trace", json_false());
    json_object_set_new(status, "heads", heads_describe());
    json_object_set_new(status, "addresses", addresses_describe());
    json_object_set_new(status, "filesystems", overview_of_filesystems());
    json_object_set_new(status, "lost_volumes", lost);
    json_object_set_new(status, "warnings", warnings_of_cluster());
    if (hint)
        json_array_append_new(
            json_object_get(status, "warnings"),
            json_pack("{s:s, s:s, s:o}", "subject", "the lost volumes", "level", "bad", "sentence", hint));
    row_copy_field(status, daemon_status(), "counters", json_object());
    return call_answer(call, status);
}
