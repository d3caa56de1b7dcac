#include "story.h"

#include "store/store.h"

struct store *open_store_directly(void)
{
    static uint64_t life;
    struct incarnation self = {{MACHINES_MAX}, ++life};
    struct store *store;
    char reason[REASON_MAX];

    EXPECT(store_open(cluster_open_volume(self.head), self, &store, reason) == 0, "cannot open the store: %s",
           reason);
    return store;
}

void expect_clean_check(struct machine *machine)
{
    const char *report;
    int faults = ask_check(machine, &report);

    EXPECT(faults == 0, "the check gives %d:\n%s", faults, report);
}

struct machine *metadata_server(void)
{
    struct filesystem_status status;

    for (;; fiber_sleep(10 * MILLISECOND)) {
        machines_for_each (machine) {
            if (machine->state == MACHINE_RUNNING && cluster_serving(machine) &&
                head_filesystem_status(machine->head, 0, &status) && status.server.number == machine->number)
                return machine;
        }
    }
}

struct machine *other_head(unsigned index)
{
    return HEAD_AT((metadata_server()->number + index) % world.machine_count + 1);
}
