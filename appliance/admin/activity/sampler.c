#include "appliance/admin/activity/sampler.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/services/quorum/reports.h"
#include "appliance/services/supervision/timer.h"
#include "base/memory.h"

#define WINDOW (SAMPLER_WINDOW_SECONDS * SECOND)

/* A question gets a sample of its own, unless the latest is this fresh. */
#define SHORTEST_SAMPLE (250 * MILLISECOND)

enum { SAMPLES_MAX = WINDOW / SHORTEST_SAMPLE + 1 };

/* More than "top" shows, so that one that is fairly busy on every head is not missed. */
enum { ROWS_SENT = 256 };

/* Twice the shares that there can be. Those that were deleted are idle the longest, and make room. */
enum { SHARES_KEPT = 2000 };

const char *const sampler_protocols[ACTIVITY_PROTOCOLS] = {"nfs", "smb", "fuse"};
const char *const sampler_kinds[ACTIVITY_KINDS] = {"read", "write", "other"};

struct sample {
    uint64_t began;
    struct activity_entry *entries[ACTIVITY_SKETCHES];
    size_t counts[ACTIVITY_SKETCHES];
};

struct share_total {
    struct table_entry entry;
    struct activity_counts counts;
};

static struct {
    struct activity *activity;
    struct sample samples[SAMPLES_MAX]; /* the oldest first */
    size_t sample_count;
    uint64_t sampled;
    struct table shares; /* by filesystem and share */
} sampler;

bool sampler_init(void)
{
    sampler.sampled = monotonic_now();
    sampler.activity = activity_create(LERNAS_SOCKET);
    return sampler.activity;
}

/* ---- Collecting ---- */

static void add_to_share(const struct activity_entry *entry)
{
    struct share_total *total =
        TABLE_GET(&sampler.shares, struct share_total, entry->key.filesystem, entry->key.share);

    tally_add_counts(&total->counts, &entry->counts);
    table_touch(&sampler.shares, &total->entry);
    if (sampler.shares.entries.count > SHARES_KEPT) {
        struct share_total *idlest = OWNER_OF(sampler.shares.entries.first, struct share_total, entry.order);

        table_remove(&sampler.shares, &idlest->entry);
        free(idlest);
    }
}

static void drop_oldest_sample(void)
{
    for (size_t sketch = 0; sketch < ACTIVITY_SKETCHES; sketch++)
        free(sampler.samples[0].entries[sketch]);
    memmove(sampler.samples, sampler.samples + 1, --sampler.sample_count * sizeof *sampler.samples);
}

static void report_counters(void)
{
    uint64_t requests[ACTIVITY_KINDS] = {0};
    uint64_t microseconds[ACTIVITY_KINDS] = {0};
    uint64_t bytes[ACTIVITY_KINDS] = {0};

    for (unsigned protocol = 0; protocol < ACTIVITY_PROTOCOLS; protocol++)
        for (unsigned kind = 0; kind < ACTIVITY_KINDS; kind++) {
            struct activity_total total = activity_total(sampler.activity, protocol, kind);

            bytes[kind] += total.bytes;
            microseconds[kind] += total.nanoseconds / MICROSECOND;
            for (size_t bucket = 0; bucket < COUNT_OF(total.buckets); bucket++)
                requests[kind] += total.buckets[bucket];
        }
    reports_set_figure("client_counters",
                       json_pack("{s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:I}", "reads", requests[ACTIVITY_READ],
                                 "writes", requests[ACTIVITY_WRITE], "others", requests[ACTIVITY_OTHER],
                                 "read_microseconds", microseconds[ACTIVITY_READ], "write_microseconds",
                                 microseconds[ACTIVITY_WRITE], "other_microseconds",
                                 microseconds[ACTIVITY_OTHER], "bytes_read", bytes[ACTIVITY_READ],
                                 "bytes_written", bytes[ACTIVITY_WRITE]));
}

static void sample_if_older(uint64_t age)
{
    static struct activity_entry collected[ACTIVITY_CELLS];
    uint64_t now = monotonic_now();
    struct sample sample = {.began = sampler.sampled};

    if (now - sampler.sampled < age)
        return;
    sampler.sampled = now;
    for (unsigned sketch = 0; sketch < ACTIVITY_SKETCHES; sketch++) {
        size_t count = activity_collect(sampler.activity, sketch, collected);

        sample.counts[sketch] = count;
        sample.entries[sketch] = count ? memory_copy(collected, count * sizeof *collected) : NULL;
        for (size_t i = 0; i < count && sketch != ACTIVITY_FILES; i++)
            add_to_share(&collected[i]);
    }
    while (sampler.sample_count == SAMPLES_MAX ||
           (sampler.sample_count > 1 && sampler.samples[1].began + WINDOW <= now))
        drop_oldest_sample();
    sampler.samples[sampler.sample_count++] = sample;
    report_counters();
}

void sampler_poll(void)
{
    sample_if_older(SECOND);
}

/* ---- Answering ---- */

struct filter {
    bool by_client;
    bool by_user;
    bool by_share;
    struct activity_key key;
};

static struct filter filter_of(const json_t *question)
{
    struct filter filter = {.by_user = json_object_get(question, "user"),
                            .by_share = json_object_get(question, "share"),
                            .key = {.origin.uid = (uint32_t)row_number(question, "user"),
                                    .filesystem = (uint64_t)row_number(question, "filesystem"),
                                    .share = (uint64_t)row_number(question, "share")}};

    filter.by_client = inet_pton(AF_INET6, row_text(question, "client"), &filter.key.origin.client) == 1;
    return filter;
}

static bool passes(const struct filter *filter, const struct activity_key *key)
{
    const struct activity_key *wanted = &filter->key;

    if (filter->by_client &&
        memcmp(&key->origin.client, &wanted->origin.client, sizeof key->origin.client) != 0)
        return false;
    if (filter->by_user && key->origin.uid != wanted->origin.uid)
        return false;
    return !filter->by_share ||
           (key->filesystem == wanted->filesystem && LERNAS_SHARE_OF(key) == wanted->share);
}

static void tally_window(struct tally *tally, enum activity_sketch sketch, const struct filter *filter)
{
    for (const struct sample *sample = sampler.samples; sample < sampler.samples + sampler.sample_count;
         sample++)
        for (size_t i = 0; i < sample->counts[sketch]; i++)
            if (passes(filter, &sample->entries[sketch][i].key))
                tally_add(tally, &sample->entries[sketch][i], 0);
}

/* The samples cover a little more than the window. A count that is not 0 stays so. */
static uint64_t scaled(uint64_t count)
{
    double factor = (double)WINDOW / (double)(sampler.sampled - sampler.samples[0].began);

    return count ? MAX((uint64_t)((double)count * factor + 0.5), 1) : 0;
}

json_t *sampler_busiest(const json_t *question)
{
    struct filter filter = filter_of(question);
    struct tally tally = {.subject = (enum tally_subject)row_number(question, "by")};
    json_t *answer = json_array();
    size_t count;

    sample_if_older(SHORTEST_SAMPLE);
    tally_window(&tally, tally.subject == TALLY_FILE ? ACTIVITY_FILES : ACTIVITY_FLOWS, &filter);
    if (tally.subject == TALLY_SHARE && !filter.by_client && !filter.by_user)
        tally_window(&tally, ACTIVITY_EVICTED, &filter);

    struct tally_row *rows = tally_finish(&tally, ROWS_SENT, &count);

    for (size_t i = 0; i < count; i++) {
        const struct activity_counts *sum = &rows[i].counts;
        struct activity_entry entry = {rows[i].key,
                                       {scaled(sum->operations), scaled(sum->bytes_read),
                                        scaled(sum->bytes_written), scaled(sum->nanoseconds)}};

        json_array_append_new(answer, tally_encode(&entry));
    }
    free(rows);
    return answer;
}

static json_t *describe_protocol(enum activity_protocol protocol)
{
    json_t *kinds = json_object();

    for (unsigned kind = 0; kind < ACTIVITY_KINDS; kind++) {
        struct activity_total total = activity_total(sampler.activity, protocol, kind);
        json_t *buckets = json_array();

        for (size_t bucket = 0; bucket < COUNT_OF(total.buckets); bucket++)
            json_array_append_new(buckets, json_integer((json_int_t)total.buckets[bucket]));
        json_object_set_new(kinds, sampler_kinds[kind],
                            json_pack("{s:I, s:I, s:o}", "bytes", total.bytes, "nanoseconds",
                                      total.nanoseconds, "buckets", buckets));
    }
    return kinds;
}

json_t *sampler_totals(void)
{
    json_t *shares = json_array();
    json_t *protocols = json_object();

    sample_if_older(SHORTEST_SAMPLE);
    table_for_each (struct share_total, total, &sampler.shares) {
        struct activity_entry entry = {{.filesystem = total->entry.major, .share = total->entry.minor},
                                       total->counts};

        json_array_append_new(shares, tally_encode(&entry));
    }
    for (unsigned protocol = 0; protocol < ACTIVITY_PROTOCOLS; protocol++)
        json_object_set_new(protocols, sampler_protocols[protocol], describe_protocol(protocol));
    return json_pack("{s:o, s:o}", "shares", shares, "protocols", protocols);
}
