#include "appliance/admin/events/growth.h"

#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "base/macros.h"

static void collect_from(struct growth *growth, struct head_id head, json_t *sums)
{
    json_t *counters = json_object_get(reports_of(head), growth->field);
    const char *name;
    json_t *count;

    json_object_foreach (counters, name, count) {
        const json_t *before = json_object_get(growth->seen[head.number], name);
        int64_t amount = before ? json_integer_value(count) - json_integer_value(before) : 0;

        if (!daemon_counter_is_peak(name))
            json_object_set_new(sums, name, json_integer(row_number(sums, name) + MAX(amount, 0)));
    }
    value_replace(&growth->seen[head.number], json_copy(counters));
}

void growth_collect(struct growth *growth, json_t *sums)
{
    rows_for_each (head, replica_table("heads"))
        collect_from(growth, head_of(head), sums);
}
