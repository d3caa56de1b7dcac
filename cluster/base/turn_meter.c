#include "base/turn_meter.h"

#include <inttypes.h>

#include "base/log.h"

void turn_meter_init(struct turn_meter *meter, uint64_t (*read_processor_ns)(void))
{
    *meter = (struct turn_meter){.read_processor_ns = read_processor_ns, .processor_ns = read_processor_ns()};
}

/* TURN3. */
static uint64_t take_reading(struct turn_meter *meter, uint64_t lasted_ns)
{
    uint64_t reading_ns = meter->read_processor_ns();
    uint64_t used_ns = reading_ns - meter->processor_ns;
    uint64_t charge_ns = used_ns - MIN(meter->unread_ns, used_ns);

    meter->processor_ns = reading_ns;
    meter->unread_ns = 0;
    meter->unread_turns = 0;
    return MIN(charge_ns, lasted_ns);
}

void turn_meter_count(struct turn_meter *meter, uint64_t began, uint64_t ended)
{
    struct turn_counts *counts = &meter->counts;
    uint64_t lasted_ns = ended - began;

    counts->turns++;
    if (++meter->unread_turns < TURN_READING_TURNS && meter->unread_ns + lasted_ns < TURN_READING_WORK) {
        meter->unread_ns += lasted_ns;
        return;
    }
    uint64_t charge_ns = take_reading(meter, lasted_ns);

    counts->longest_ns = MAX(counts->longest_ns, charge_ns);
    if (charge_ns <= TURN_CEILING)
        return;
    counts->over_ceiling++;
    if (ended < meter->quiet_until)
        return;
    meter->quiet_until = ended + TURN_WARNING_INTERVAL;
    log_warning(
        "a turn of the event loop has computed for %" PRIu64 " ms, and clients waited; the ceiling is %u ms"
        " (turns over it so far: %" PRIu64 ")",
        (uint64_t)(charge_ns / MILLISECOND), (unsigned)(TURN_CEILING / MILLISECOND), counts->over_ceiling);
}
