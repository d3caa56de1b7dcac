#include "shm/activity.h"

#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/macros.h"
#include "base/table.h"

#define SUFFIX ".activity"
#define BYTES_OF_AN_OPERATION (64 * KIB)

/* It changes with the layout below. */
enum { FORMAT = 1 };

enum { WAYS = 8, SETS = ACTIVITY_CELLS / WAYS, CACHE_LINE = 64 };

/* Processors add to different totals, so that they do not pass one cache line around. */
enum { STRIPES = 16 };

/* The tag of a cell whose key is being written. 0 is that of an unused one, and a key's has bit 1 set. */
enum { CLAIMED = 1, KEY_TAG_BIT = 2 };

/* A lookup reads one cache line. */
struct set {
    alignas(CACHE_LINE) _Atomic uint32_t tags[WAYS];
    _Atomic uint32_t weights[WAYS];
};

struct cell {
    alignas(CACHE_LINE / 2) _Atomic uint64_t operations;
    _Atomic uint64_t bytes_read;
    _Atomic uint64_t bytes_written;
    _Atomic uint64_t nanoseconds;
    struct activity_key key;
};

struct sketch {
    struct set sets[SETS];
    struct cell cells[SETS][WAYS];
};

/* Where a key belongs. */
struct place {
    struct set *set;
    struct cell *cells;
    uint32_t tag;
};

struct total {
    alignas(CACHE_LINE) _Atomic uint64_t bytes;
    _Atomic uint64_t nanoseconds;
    _Atomic uint64_t buckets[ACTIVITY_BOUNDS + 1];
};

struct activity {
    /* Nobody counts while it is another. The benchmark changes it, to see what counting costs. */
    _Atomic uint8_t format;
    struct total totals[STRIPES][ACTIVITY_PROTOCOLS][ACTIVITY_KINDS];
    struct sketch sketches[ACTIVITY_SKETCHES];
};

const uint64_t activity_bounds[ACTIVITY_BOUNDS] = {
    25 * MICROSECOND,   100 * MICROSECOND,
    250 * MICROSECOND,  500 * MICROSECOND,
    MILLISECOND,        2500 * MICROSECOND,
    5 * MILLISECOND,    10 * MILLISECOND,
    25 * MILLISECOND,   50 * MILLISECOND,
    100 * MILLISECOND,  250 * MILLISECOND,
    500 * MILLISECOND,  SECOND,
    2500 * MILLISECOND, 10 * SECOND,
    60 * SECOND,
};

/* ---- The file ---- */

static const char *path_beside(const char *socket_path, char path[PATH_MAX])
{
    const char *given = socket_path ? socket_path : secure_getenv("LERNAS_SOCKET");

    snprintf(path, PATH_MAX, "%s" SUFFIX, given && *given ? given : LERNAS_SOCKET);
    return path;
}

static struct activity *map_and_close(int descriptor, bool usable)
{
    void *memory =
        usable ? mmap(NULL, sizeof(struct activity), PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0)
               : MAP_FAILED;

    if (descriptor >= 0)
        close(descriptor);
    return memory == MAP_FAILED ? NULL : memory;
}

struct activity *activity_open(const char *socket_path)
{
    char path[PATH_MAX];
    struct stat status;
    int descriptor = open(path_beside(socket_path, path), O_RDWR | O_CLOEXEC);

    return map_and_close(descriptor, descriptor >= 0 && fstat(descriptor, &status) == 0 &&
                                         status.st_size == sizeof(struct activity));
}

/* All of it is allocated now: a server that touched a hole in a full /run would die of SIGBUS. */
struct activity *activity_create(const char *socket_path)
{
    char path[PATH_MAX];

    unlink(path_beside(socket_path, path));
    int descriptor = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    struct activity *activity =
        map_and_close(descriptor, descriptor >= 0 && fallocate(descriptor, 0, 0, sizeof *activity) == 0);

    if (activity)
        activity->format = FORMAT;
    return activity;
}

/* ---- Sketches ---- */

uint64_t activity_weight(const struct activity_counts *counts)
{
    return counts->operations + (counts->bytes_read + counts->bytes_written) / BYTES_OF_AN_OPERATION;
}

static uint64_t hash_of(const struct activity_key *key)
{
    uint64_t words[sizeof *key / sizeof(uint64_t)];
    uint64_t hash = 0;

    memcpy(words, key, sizeof words);
    for (size_t i = 0; i < COUNT_OF(words); i += 2)
        hash = hash_pair(hash ^ words[i], words[i + 1]);
    return hash_pair(hash, 0);
}

static void add(_Atomic uint64_t *counter, uint64_t amount)
{
    if (amount)
        atomic_fetch_add_explicit(counter, amount, memory_order_relaxed);
}

static uint64_t take(_Atomic uint64_t *counter)
{
    return *counter ? atomic_exchange(counter, 0) : 0;
}

static struct activity_counts take_counts(struct cell *cell)
{
    return (struct activity_counts){take(&cell->operations), take(&cell->bytes_read),
                                    take(&cell->bytes_written), take(&cell->nanoseconds)};
}

/* This and the next give WAYS if there is none. */
static unsigned way_with(const struct set *set, uint32_t tag)
{
    unsigned way = 0;

    while (way < WAYS && set->tags[way] != tag)
        way++;
    return way;
}

static unsigned lightest_way(const struct set *set)
{
    unsigned lightest = WAYS;

    for (unsigned way = 0; way < WAYS; way++)
        if (set->tags[way] != CLAIMED && (lightest == WAYS || set->weights[way] < set->weights[lightest]))
            lightest = way;
    return lightest;
}

/* Returns the way that the key has got, and puts its former entry in `evicted`. WAYS if others were quicker
 * each time. */
static unsigned take_over(struct place place, const struct activity_key *key, struct activity_entry *evicted)
{
    struct set *set = place.set;
    struct cell *cells = place.cells;

    for (unsigned attempt = 0; attempt < WAYS; attempt++) {
        unsigned way = lightest_way(set);
        uint32_t former = way < WAYS ? set->tags[way] : CLAIMED;

        if (former == CLAIMED || !atomic_compare_exchange_strong(&set->tags[way], &former, CLAIMED))
            continue;
        *evicted = (struct activity_entry){cells[way].key, take_counts(&cells[way])};
        cells[way].key = *key;
        atomic_store_explicit(&set->tags[way], place.tag, memory_order_release);
        return way;
    }
    return WAYS;
}

/* By the time of a server's next request, the network stack has pushed these lines out of the processor's
 * cache. Each atomic addition would wait for its own miss; fetched ahead, the misses overlap. */
static struct place place_of(struct sketch *sketch, const struct activity_key *key)
{
    uint64_t hash = hash_of(key);
    struct place place = {&sketch->sets[hash % SETS], sketch->cells[hash % SETS],
                          (uint32_t)(hash >> 32) | KEY_TAG_BIT};

    __builtin_prefetch(place.set, 1);
    __builtin_prefetch(place.cells, 1);
    return place;
}

/* True if that has left something without a cell, which is then in `evicted`. */
static bool sketch_add(struct place place, const struct activity_entry *entry, struct activity_entry *evicted)
{
    unsigned way = way_with(place.set, place.tag);

    evicted->counts = (struct activity_counts){0};
    if (way == WAYS)
        way = take_over(place, &entry->key, evicted);
    if (way == WAYS) {
        *evicted = *entry;
        return true;
    }
    struct cell *cell = &place.cells[way];
    _Atomic uint32_t *weight = &place.set->weights[way];

    add(&cell->operations, entry->counts.operations);
    add(&cell->bytes_read, entry->counts.bytes_read);
    add(&cell->bytes_written, entry->counts.bytes_written);
    add(&cell->nanoseconds, entry->counts.nanoseconds);
    /* Last, since a collection passes over a cell that has none. A weight may lose a race: it is no count. */
    atomic_store_explicit(weight, *weight + (uint32_t)MAX(activity_weight(&entry->counts), 1),
                          memory_order_release);
    return evicted->counts.operations || evicted->counts.nanoseconds;
}

static bool collect_cell(struct set *set, struct cell cells[WAYS], unsigned way, struct activity_entry *entry)
{
    uint32_t tag = set->tags[way];

    if (!set->weights[way] || tag == CLAIMED)
        return false;
    entry->key = cells[way].key;
    atomic_thread_fence(memory_order_acquire);
    if (set->tags[way] != tag)
        return false;
    set->weights[way] = 0;
    entry->counts = take_counts(&cells[way]);
    return true;
}

size_t activity_collect(struct activity *activity, enum activity_sketch sketch,
                        struct activity_entry entries[ACTIVITY_CELLS])
{
    struct sketch *chosen = &activity->sketches[sketch];
    size_t count = 0;

    for (unsigned set = 0; set < SETS; set++)
        for (unsigned way = 0; way < WAYS; way++)
            if (collect_cell(&chosen->sets[set], chosen->cells[set], way, &entries[count]))
                count++;
    return count;
}

/* ---- Requests ---- */

void activity_set_client(struct activity_origin *origin, const struct sockaddr_storage *address)
{
    if (address->ss_family == AF_INET6)
        origin->client = ((const struct sockaddr_in6 *)address)->sin6_addr;
    else if (address->ss_family == AF_INET)
        origin->client = (struct in6_addr){
            .s6_addr32 = {0, 0, htonl(0xffff), ((const struct sockaddr_in *)address)->sin_addr.s_addr}};
}

static uint64_t clock_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

uint64_t activity_begin(const struct activity *activity)
{
    return activity && activity->format == FORMAT ? clock_now() : 0;
}

static void add_to_total(struct total *total, uint64_t bytes, uint64_t nanoseconds)
{
    unsigned bucket = 0;

    while (bucket < ACTIVITY_BOUNDS && nanoseconds > activity_bounds[bucket])
        bucket++;
    add(&total->bytes, bytes);
    add(&total->nanoseconds, nanoseconds);
    add(&total->buckets[bucket], 1);
}

void activity_count(struct activity *activity, const struct activity_request *request)
{
    if (!request->began)
        return;
    const struct lernas_handle *handle = &request->file;
    struct activity_entry file = {.key = {request->origin, handle->filesystem, handle->share, handle->inode}};
    struct activity_entry flow = {.key = {request->origin, handle->filesystem, LERNAS_SHARE_OF(handle), 0}};
    struct activity_entry evicted;
    struct place file_place = place_of(&activity->sketches[ACTIVITY_FILES], &file.key);
    struct place flow_place = place_of(&activity->sketches[ACTIVITY_FLOWS], &flow.key);
    struct total *total =
        &activity->totals[(unsigned)sched_getcpu() % STRIPES][request->origin.protocol][request->kind];

    __builtin_prefetch(total, 1);
    file.counts = flow.counts = (struct activity_counts){
        .operations = 1,
        .bytes_read = request->kind == ACTIVITY_READ ? request->bytes : 0,
        .bytes_written = request->kind == ACTIVITY_WRITE ? request->bytes : 0,
        .nanoseconds = clock_now() - request->began,
    };
    add_to_total(total, request->bytes, flow.counts.nanoseconds);
    sketch_add(file_place, &file, &evicted);
    if (sketch_add(flow_place, &flow, &evicted)) {
        evicted.key.origin = (struct activity_origin){0};
        sketch_add(place_of(&activity->sketches[ACTIVITY_EVICTED], &evicted.key), &evicted,
                   &flow); /* ACTIVITY3 */
    }
}

struct activity_total activity_total(const struct activity *activity, enum activity_protocol protocol,
                                     enum activity_kind kind)
{
    struct activity_total sum = {0};

    for (unsigned stripe = 0; stripe < STRIPES; stripe++) {
        const struct total *total = &activity->totals[stripe][protocol][kind];

        sum.bytes += total->bytes;
        sum.nanoseconds += total->nanoseconds;
        for (unsigned bucket = 0; bucket <= ACTIVITY_BOUNDS; bucket++)
            sum.buckets[bucket] += total->buckets[bucket];
    }
    return sum;
}
