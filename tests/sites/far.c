#include "far.h"

#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/memory.h"
#include "rpc/codec.h"

static FILE *from_other;
static FILE *to_other;
static uint64_t far_filesystem;

/* ---- The two processes. They are one program, so a function's address means the same in both. ---- */

struct header {
    void (*work)(struct bytes *data);
    size_t size;
};

static void tell(void (*work)(struct bytes *), const struct bytes *data)
{
    fwrite(&(struct header){work, data->size}, sizeof(struct header), 1, to_other);
    if (data->size)
        fwrite(data->data, 1, data->size, to_other);
    fflush(to_other);
}

static bool hear(struct header *header, struct bytes *data)
{
    if (fread(header, sizeof *header, 1, from_other) != 1)
        return false;
    data->size = 0;
    data->size = fread(bytes_reserve(data, header->size + 1), 1, header->size, from_other);
    return data->size == header->size;
}

static void tell_filesystem(struct bytes *data)
{
    bytes_append(data, &world.filesystem, sizeof world.filesystem);
}

void far_start(void (*setup)(void))
{
    struct bytes data = {0};
    struct header header;
    int sockets[2];

    EXPECT(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets) == 0, "there is no socket");
    bool is_far = fork() == 0;

    close(sockets[!is_far]);
    from_other = fdopen(sockets[is_far], "r");
    to_other = fdopen(sockets[is_far], "w");
    if (!is_far) {
        run_in(FAR, tell_filesystem, &data);
        memcpy(&far_filesystem, data.data, sizeof far_filesystem);
        return;
    }
    world_part_ways();
    setup();
    while (hear(&header, &data)) {
        header.work(&data);
        tell(NULL, &data);
    }
    _exit(0);
}

enum cluster cluster_of(uint64_t filesystem)
{
    return far_filesystem && filesystem == far_filesystem ? FAR : NEAR;
}

void run_in(enum cluster cluster, void (*work)(struct bytes *data), struct bytes *data)
{
    if (cluster == NEAR) {
        work(data);
        return;
    }
    tell(work, data);
    EXPECT(hear(&(struct header){0}, data), "the far cluster has failed");
}

/* ---- Heads ---- */

struct machine *any_head(void)
{
    for (;; fiber_sleep(20 * MILLISECOND)) {
        struct machine *machine = HEAD_AT(pick(1, world.machine_count));

        if (machine->state == MACHINE_RUNNING && cluster_serving(machine))
            return machine;
    }
}

/* One whose clock stood still in a pause may answer from the past for the rest of a lease, also as the
 * server. */
static struct machine *current_head(void)
{
    static uint64_t lags[MACHINES_MAX + 1];

    for (;;) {
        struct machine *machine = any_head();

        if (lags[machine->number] == machine->clock_lag)
            return machine;
        lags[machine->number] = machine->clock_lag;
        fiber_sleep(2 * SECOND);
    }
}

static void tell_any_head(struct bytes *data)
{
    bytes_append(data, &(uint8_t){(uint8_t)any_head()->number}, 1);
}

struct route any_route(enum cluster cluster)
{
    struct bytes data = {0};

    run_in(cluster, tell_any_head, &data);
    return (struct route){cluster, data.data[0]};
}

/* ---- Calls. Each is an errand, followed by its message or its data. ---- */

struct errand {
    enum { ASK, READ, WRITE } kind;
    unsigned head;
    wire_access access;
    int result;
};

static void append_encoded(struct bytes *data, xdrproc_t codec, const void *message)
{
    size_t size = xdr_sizeof(codec, (void *)message);

    data->size += wire_encode(codec, message, bytes_reserve(data, size), size);
}

static int attempt(struct machine *machine, const struct errand *errand, struct bytes *data)
{
    wire_local call = {0};
    wire_reply reply = {0};

    if (errand->kind == READ)
        return ask_read(machine, errand->access, data->data + sizeof *errand);
    if (errand->kind == WRITE)
        return ask_write(machine, errand->access, data->data + sizeof *errand);
    EXPECT(
        wire_decode(WIRE_CODEC(wire_local), &call, data->data + sizeof *errand, data->size - sizeof *errand),
        "a call does not decode");
    if (call.kind == LOCAL_CALL)
        call.as.call.file.filesystem = world.filesystem;
    int result = ask(machine, call, &reply);

    if (result != HEAD_LOST) {
        data->size = sizeof *errand;
        append_encoded(data, WIRE_CODEC(wire_reply), &reply);
    }
    return result;
}

static void run_errand(struct bytes *data)
{
    struct errand errand;

    memcpy(&errand, data->data, sizeof errand);
    do
        errand.result = attempt(errand.head ? HEAD_AT(errand.head) : current_head(), &errand, data);
    while (errand.result == HEAD_LOST && !errand.head);
    memcpy(data->data, &errand, sizeof errand);
}

static int send_errand(struct route route, struct bytes *data)
{
    run_in(route.cluster, run_errand, data);
    return ((const struct errand *)data->data)->result;
}

int route_ask(struct route route, wire_local call, wire_reply *reply)
{
    struct errand errand = {ASK, route.head};
    struct bytes data = {0};

    bytes_append(&data, &errand, sizeof errand);
    append_encoded(&data, WIRE_CODEC(wire_local), &call);
    int result = send_errand(route, &data);

    if (reply)
        *reply = (wire_reply){0};
    if (reply && result != HEAD_LOST)
        wire_decode(WIRE_CODEC(wire_reply), reply, data.data + sizeof errand, data.size - sizeof errand);
    bytes_free(&data);
    return result;
}

static int move_data(struct route route, struct errand errand, void *buffer)
{
    struct bytes data = {0};

    bytes_append(&data, &errand, sizeof errand);
    bytes_append(&data, buffer, errand.access.length);
    int result = send_errand(route, &data);

    if (errand.kind == READ)
        memcpy(buffer, data.data + sizeof errand, errand.access.length);
    bytes_free(&data);
    return result;
}

int route_read(struct route route, wire_access access, void *data)
{
    return move_data(route, (struct errand){READ, route.head, access}, data);
}

int route_write(struct route route, wire_access access, const void *data)
{
    return move_data(route, (struct errand){WRITE, route.head, access}, (void *)data);
}
