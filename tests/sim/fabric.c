#include "tests/sim/fabric.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"

/* Never freed, since tickets outlive it. */
struct window {
    struct exposure exposure;
    struct machine *machine;
    uint64_t life;
    bool closed;
    const uint8_t *memory;
    size_t size;
    struct table pages_seen; /* by offset */
};

struct seen_page {
    struct table_entry entry;
    uint8_t bytes[BLOCK_BYTES];
};

struct connection {
    struct remote remote;
    struct machine *machine;
    struct window *window;
    int error;
    unsigned readers;
    struct condition broken;
};

struct world_fabric world_fabric;

static struct window **windows;
static size_t window_count;

void fabric_choose(void)
{
    world_fabric.on = one_in(3);
    world_fabric.disk_delay_ns = world_fabric.on ? 3 * MILLISECOND : 0;
    world_fabric.rdma = one_in(2);
    world_fabric.stale_odds = one_in(2) ? 0 : pick(2, 20);
    world_fabric.wrong_odds = one_in(2) ? 0 : pick(4, 50);
}

static bool gone(const struct window *window)
{
    return window->closed || window->machine->life != window->life || window->machine->state == MACHINE_OFF;
}

static bool answers(const struct machine *from, const struct machine *to, bool needs_thread)
{
    return to->powered && !(to->state == MACHINE_PAUSED && needs_thread) &&
           !world_fabric.silent[to->number] && !world.blocked[from->number][to->number] &&
           !world.blocked[to->number][from->number];
}

static void make_stale(struct window *window, const struct remote_read *read)
{
    struct seen_page *seen = TABLE_GET(&window->pages_seen, struct seen_page, read->offset, 0);

    if (one_in(world_fabric.stale_odds))
        memcpy(read->into, seen->bytes, BLOCK_BYTES);
    else
        memcpy(seen->bytes, read->into, BLOCK_BYTES);
}

static void fetch(struct window *window, const struct remote_read *read)
{
    EXPECT(read->size <= REMOTE_READ_MAX && read->offset + read->size <= window->size,
           "a one-sided read lies outside the cache");
    world_fabric.reads++;
    memcpy(read->into, window->memory + read->offset, read->size);
    if (world_fabric.stale_odds && read->size >= BLOCK_BYTES)
        make_stale(window, read);
    if (world_fabric.wrong_odds && one_in(world_fabric.wrong_odds))
        ((uint8_t *)read->into)[pick(0, read->size - 1)] ^= pick(1, UINT8_MAX);
    if (world_fabric.tamper)
        world_fabric.tamper(window->machine, window->memory + read->offset, read->into, read->size);
}

static void break_off(struct connection *connection, int error)
{
    connection->error = connection->error ?: error;
    condition_wake(&connection->broken);
}

static void travel(struct connection *connection, uint64_t duration_ns, uint64_t deadline)
{
    uint64_t arrival = clock_now() + duration_ns;
    const struct window *window = connection->window;

    do
        condition_wait_until(&connection->broken, MIN(arrival, deadline));
    while (!connection->error && (arrival = clock_now() + MILLISECOND) < deadline &&
           !answers(connection->machine, window->machine, !world_fabric.rdma));
    if (arrival >= deadline)
        break_off(connection, -ETIMEDOUT);
    if (gone(window))
        break_off(connection, -ECONNRESET);
}

static int read_remote(struct remote *remote, const struct remote_read *reads, size_t count,
                       uint64_t deadline)
{
    struct connection *connection = CONTAINER_OF(remote, struct connection, remote);
    size_t first = pick(0, count - 1);

    connection->readers++;
    for (size_t i = 0; i < count && !connection->error; i++) {
        travel(connection, (i ? pick(1, 3) : pick(5, one_in(100) ? 2000 : 40)) * MICROSECOND, deadline);
        if (!connection->error)
            fetch(connection->window, &reads[(first + i) % count]);
    }
    connection->readers--;
    return connection->error;
}

static void close_remote(struct remote *remote)
{
    struct connection *connection = CONTAINER_OF(remote, struct connection, remote);

    EXPECT(!connection->readers, "a connection is closed amid a read");
    free(connection);
}

static int reach(struct platform *platform, const struct ticket *ticket, struct remote **remote)
{
    struct machine *machine = CONTAINER_OF(platform, struct machine, platform);
    size_t number;

    memcpy(&number, ticket, sizeof number);
    struct connection connection = {{read_remote, close_remote}, machine, windows[number - 1]};

    fiber_sleep(pick(100, 2000) * MICROSECOND);
    if (!answers(machine, connection.window->machine, true)) {
        fiber_sleep(SECOND);
        return -ETIMEDOUT;
    }
    if (gone(connection.window))
        return -ECONNREFUSED;
    *remote = memory_copy(&connection, sizeof connection);
    return 0;
}

static void close_window(struct exposure *exposure)
{
    fiber_sleep(MILLISECOND);
    CONTAINER_OF(exposure, struct window, exposure)->closed = true;
    world_fabric.exposures--;
}

static int expose(struct platform *platform, const char *network, const char *preferred, void *memory,
                  size_t size, struct exposure **exposure)
{
    struct machine *machine = CONTAINER_OF(platform, struct machine, platform);
    struct window window = {
        {"simulated", .close = close_window}, machine, machine->life, false, memory, size};

    fiber_sleep(pick(1, 50) * MILLISECOND);
    if (world_fabric.no_address[machine->number])
        return -EADDRNOTAVAIL;
    struct window *made = memory_copy(&window, sizeof window);

    APPEND(windows, window_count) = made;
    memcpy(&made->exposure.ticket, &window_count, sizeof window_count);
    snprintf(made->exposure.address, sizeof made->exposure.address, "%s", preferred);
    world_fabric.exposures++;
    *exposure = &made->exposure;
    return 0;
}

void fabric_attach(struct machine *machine)
{
    machine->platform.expose = expose;
    machine->platform.reach = reach;
}
