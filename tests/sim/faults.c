/* What goes wrong, and when. */
#include "actors.h"

#include "base/log.h"
#include "store/format.h"

/* A fault goes on having effects after it has healed: membership is slow to notice, and so are timeouts. */
#define AFTERMATH (3 * SECOND)

uint64_t troubled_until[MACHINES_MAX + 1];
uint64_t stale_until[MACHINES_MAX + 1];

static bool afflicted[MACHINES_MAX + 1];
static struct wait_group fibers;

/* A fault may wait for one of a head's next writes, to strike while that is in flight. */
static struct ambush {
    unsigned writes_left;
    void (*strike)(void *machine);
} ambushes[MACHINES_MAX + 1];

void faults_excuse(const struct machine *machine, uint64_t duration_ns)
{
    troubled_until[machine->number] = MAX(troubled_until[machine->number], world.now + duration_ns);
}

static void restart(void *argument)
{
    struct machine *machine = argument;

    if (machine->state == MACHINE_OFF)
        cluster_start(machine);
}

/* In a healthy cluster a head has no reason to halt, but for losing its quorum or for a late seal, which take
 * another head's fault. */
static void halted(struct machine *machine)
{
    uint64_t latest_trouble = 0;

    machines_for_each (other)
        latest_trouble = MAX(latest_trouble, troubled_until[other->number]);
    EXPECT(world.now <= latest_trouble + AFTERMATH, "head %u halted in a healthy cluster", machine->number);
    faults_excuse(machine, 0);
    schedule(pick(1, 1000) * MILLISECOND, NULL, restart, machine);
}

static void written(struct machine *machine)
{
    struct ambush *ambush = &ambushes[machine->number];

    if (ambush->writes_left && --ambush->writes_left == 0)
        schedule(pick(0, 100) * MICROSECOND, NULL, ambush->strike, machine);
}

/* A dead head's fault lasts until its seal has landed. */
static void landed_late(struct machine *machine, const void *block)
{
    const struct block_header *header = block;

    if (header->kind == BLOCK_SEAL && header->address == machine->number)
        faults_excuse(machine, 0);
}

void faults_supervise(void)
{
    world.on_late_write = landed_late;
    world.on_halt = halted;
}

static void strike_dead(void *argument)
{
    struct machine *machine = argument;

    log_debug("head %u dies", machine->number);
    faults_excuse(machine, 0);
    if (machine->state != MACHINE_OFF)
        machine_crash(machine, one_in(2));
}

static void strike_still(void *argument)
{
    struct machine *machine = argument;

    log_debug("head %u pauses", machine->number);
    troubled_until[machine->number] = NEVER / 2;
    if (machine->state == MACHINE_RUNNING)
        machine_pause(machine);
}

static void strike(struct machine *machine, void (*blow)(void *machine))
{
    struct ambush *ambush = &ambushes[machine->number];

    *ambush = (struct ambush){one_in(4) ? 0 : pick(1, 12), blow};
    bool at_once = !ambush->writes_left;

    for (unsigned waited = 0; ambush->writes_left && waited < 100; waited++)
        fiber_sleep(10 * MILLISECOND);
    if (at_once || ambush->writes_left)
        schedule(0, NULL, blow, machine);
    ambush->writes_left = 0;
    fiber_sleep(MILLISECOND);
}

static uint64_t pick_duration(void)
{
    return pick(1, one_in(4) ? 500 : 5000) * MILLISECOND;
}

static void crash(struct machine *machine)
{
    strike(machine, strike_dead);
    fiber_sleep(pick_duration());
    restart(machine);
}

static void pause_head(struct machine *machine)
{
    bool clock_stops = one_in(3);

    if (clock_stops)
        stale_until[machine->number] = NEVER;
    strike(machine, strike_still);
    fiber_sleep(pick_duration());
    log_debug("head %u goes on; its clock %s", machine->number, clock_stops ? "stood still" : "ran");
    if (machine->state == MACHINE_PAUSED)
        machine_resume(machine, clock_stops);
    troubled_until[machine->number] = world.now + AFTERMATH;
    if (clock_stops)
        stale_until[machine->number] = world.now + LEASE_DURATION;
}

static void set_partition(const struct machine *machine, bool inward, bool outward, bool noticed)
{
    machines_for_each (other) {
        if (other != machine) {
            world.blocked[other->number][machine->number] = inward;
            world.blocked[machine->number][other->number] = outward;
        }
    }
    world.side[machine->number] = noticed ? machine->number : 0;
    group_disturb();
}

/* Full or one-way. One that membership does not notice ends in the eviction of whoever cannot reach the
 * server. */
static void partition(struct machine *machine)
{
    unsigned ways = pick(1, 3);
    bool noticed = !one_in(3);
    uint64_t duration = !noticed && one_in(3) ? 15 * SECOND : pick_duration();

    log_debug("head %u is cut off (ways %u, noticed %d)", machine->number, ways, noticed);
    machines_for_each (other) {
        if (other == machine || !noticed)
            faults_excuse(other, duration + AFTERMATH);
    }
    set_partition(machine, ways & 1, ways & 2, noticed);
    fiber_sleep(duration);
    log_debug("head %u is reconnected", machine->number);
    set_partition(machine, false, false, false);
}

static void relocate(struct machine *machine)
{
    wire_role role = {"main", pick(1, world.machine_count)};

    log_debug("head %u asks to move the server to head %u", machine->number, role.head);
    ask(machine, (wire_local){LOCAL_RELOCATE, .as.role = role}, NULL);
}

static void reboot(struct machine *machine)
{
    log_debug("head %u shuts down", machine->number);
    cluster_stop(machine);
    fiber_sleep(pick_duration());
    restart(machine);
}

void faults_cut_power(void)
{
    machines_for_each (machine) {
        faults_excuse(machine, 0);
        if (machine->state != MACHINE_OFF)
            machine_crash(machine, true);
        schedule(pick(1, 300) * MILLISECOND, NULL, restart, machine);
    }
}

static void afflict(void *argument)
{
    void (*const faults[])(struct machine *) = {crash,      crash,     pause_head, pause_head,
                                                pause_head, partition, relocate,   reboot};
    struct machine *machine = argument;

    faults[pick(0, COUNT_OF(faults) - 1)](machine);
    afflicted[machine->number] = false;
}

void faults_invite(struct machine *machine)
{
    if (world.on_write != written || fibers.count)
        return;
    afflicted[machine->number] = true;
    fiber_start(&fibers, afflict, machine);
}

static struct machine *pick_victim(void)
{
    struct machine *machine = &world.machines[pick(1, world.machine_count)];
    struct filesystem_status status;

    if (one_in(2) && machine->head && head_filesystem_status(machine->head, 0, &status) &&
        status.server.number)
        return &world.machines[status.server.number];
    return machine;
}

void faults_await_health(void)
{
    machines_for_each (machine)
        cluster_await(machine, 0);
}

void faults_run(void)
{
    world.on_write = written;
    while (actors_busy()) {
        fiber_sleep(pick(1, 1500) * MILLISECOND);
        struct machine *machine = pick_victim();

        if (one_in(40)) {
            log_debug("the power fails");
            faults_cut_power();
        } else if (!afflicted[machine->number]) {
            afflicted[machine->number] = true;
            fiber_start(&fibers, afflict, machine);
        }
        /* Else the next fault comes in the middle of this one's recovery. */
        if (!one_in(3))
            wait_group_wait(&fibers);
    }
    wait_group_wait(&fibers);
    faults_await_health();
}
