#include "appliance/admin/events/traffic.h"

#include <time.h>

#include "appliance/admin/events/growth.h"
#include "appliance/admin/events/handlers.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/timer.h"

#define SAMPLE_PERIOD (3 * SECOND)

enum { SAMPLES_KEPT = 100, IDLE_SAMPLES = 20, IDLE_BYTES = 5 << 20 };

static struct {
    json_t *samples; /* the oldest first */
    struct growth growth;
    uint64_t sampled;
    uint64_t sample_at;
} traffic = {.growth.field = "counters"};

static void add(json_t *sample, const char *name, int64_t amount)
{
    json_object_set_new(sample, name, json_integer(row_number(sample, name) + amount));
}

/* The mean time of what was done since the last sample; none if nothing was. */
static void add_latencies(json_t *sample, const json_t *growths)
{
    static const char *const latencies[][3] = {
        {"microseconds_read", "disk_read_microseconds", "disk_reads"},
        {"microseconds_write", "disk_write_microseconds", "disk_writes"},
        {"microseconds_metadata", "metadata_microseconds", "metadata_calls"},
    };

    for (size_t i = 0; i < COUNT_OF(latencies); i++)
        if (row_number(growths, latencies[i][2]))
            add(sample, latencies[i][0],
                row_number(growths, latencies[i][1]) / row_number(growths, latencies[i][2]));
}

static void add_rates(json_t *sample, json_t *growths, uint64_t elapsed)
{
    const char *name;
    json_t *growth;

    json_object_foreach (growths, name, growth) {
        double amount = (double)json_integer_value(growth);

        add(sample, name, (int64_t)(amount * SECOND / (double)elapsed));
    }
}

static void take_sample(void)
{
    uint64_t now = monotonic_now();
    json_t *sample = json_pack("{s:I}", "time", (json_int_t)time(NULL));
    json_t *growths = json_object();

    growth_collect(&traffic.growth, growths);
    add_rates(sample, growths, now - traffic.sampled);
    add_latencies(sample, growths);
    json_decref(growths);
    rows_for_each (filesystem, json_object_get(daemon_status(), "filesystems")) {
        add(sample, "bytes_total", row_number(filesystem, "bytes_total"));
        add(sample, "bytes_used",
            row_number(filesystem, "bytes_total") - row_number(filesystem, "bytes_free"));
    }
    traffic.sampled = now;
    json_array_append_new(traffic.samples, sample);
    if (json_array_size(traffic.samples) > SAMPLES_KEPT)
        json_array_remove(traffic.samples, 0);
}

void traffic_poll(void)
{
    if (!traffic.samples)
        traffic.samples = json_array();
    if (timer_due(&traffic.sample_at, SAMPLE_PERIOD))
        take_sample();
}

bool traffic_is_idle(void)
{
    rows_for_each (sample, traffic.samples)
        if (sample_index + IDLE_SAMPLES >= json_array_size(traffic.samples) &&
            row_number(sample, "data_bytes_read") + row_number(sample, "data_bytes_written") > IDLE_BYTES)
            return false;
    return true;
}

bool handle_traffic(struct call *call)
{
    return call_answer(call, json_incref(traffic.samples));
}
