/* Heads on the simulated machines, and calls to them. Everything is made small, so that short stories fill
 * caches, wrap journals and use up chunks. */
#include "world.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"
#include "store/store.h"

enum { CACHE_PAGES = 160, CACHE_FILE_SETS = 8, STAGING_AREAS = 32 };

struct question {
    struct machine *machine;
    wire_local call;
    wire_reply reply;
    void *data;
    bool smb;
};

void cluster_format(void)
{
    struct platform *platform = loop_platform();
    struct volume *volume;
    struct disk **disks;
    char reason[REASON_MAX] = "";

    if (!world.geometry.disk_count) {
        unsigned disk_count = pick(1, DISKS_MAX);
        unsigned copies = pick(1, disk_count);

        world.geometry =
            (struct geometry){disk_count, copies, MAX(copies, 2), 32 << pick(0, 1), 8 * KIB, 256 * KIB};
    }
    if (!world.disk_bytes)
        world.disk_bytes = 96 * MIB;
    platform->find_disks(platform, &disks);
    EXPECT(!volume_design(disks, &world.geometry, &volume, reason) && !store_format(volume) &&
               !volume_write_labels(volume, "pool"),
           "cannot make the volume: %s", reason);
    world.filesystem = volume->id;
}

struct volume *cluster_open_volume(struct head_id head)
{
    struct volume *volume;
    char reason[REASON_MAX];
    int error;

    while ((error = volume_open(world.filesystem, head, &volume, reason)) == -EBUSY)
        fiber_sleep(100 * MILLISECOND);
    EXPECT(!error, "cannot open the volume: %s", reason);
    return volume;
}

static void *pages_new(size_t size)
{
    void *memory =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    EXPECT(memory != MAP_FAILED, "out of memory");
    return memory;
}

static void boot(void *argument)
{
    struct machine *machine = argument;
    struct view_header header = {.page_count = CACHE_PAGES, .file_sets = CACHE_FILE_SETS};
    struct head_config config = {.filesystems = {{"main", world.filesystem, 0}}, .filesystem_count = 1};
    struct head_setup setup = {.self = {{machine->number}, machine->life},
                               .key = "the key of the simulated cluster",
                               .group = group_of(machine),
                               .cache_memory = memcpy(pages_new(view_size(&header)), &header, sizeof header)};

    machines_for_each (peer) {
        snprintf(config.peers[peer->number].name, sizeof config.peers->name, "head%u", peer->number);
        snprintf(config.peers[peer->number].address, sizeof config.peers->address, "%u", peer->number);
    }
    view_attach(&machine->view, setup.cache_memory);
    EXPECT(head_start(&setup, &config, &machine->head) == 0, "head %u does not start", machine->number);
    machine->client = client_new(machine->head);
    machine->smb_client = client_new(machine->head);
    client_call(machine->smb_client, &(wire_local){LOCAL_SERVE_SMB}, NULL, &(wire_reply){0});
}

void cluster_start(struct machine *machine)
{
    machine_boot(machine, boot);
}

static void stop(void *argument)
{
    struct machine *machine = argument;
    struct head *head = machine->head;

    machine->head = NULL;
    if (head)
        head_stop(head);
}

void cluster_stop(struct machine *machine)
{
    if (machine_run(machine, stop, machine))
        machine_crash(machine, false);
}

bool cluster_serving(const struct machine *machine)
{
    struct filesystem_status status;

    return machine->head && head_filesystem_status(machine->head, 0, &status) &&
           status.phase == PHASE_SERVING;
}

void cluster_await(const struct machine *machine, uint64_t life)
{
    while (machine->life <= life || !cluster_serving(machine))
        fiber_sleep(20 * MILLISECOND);
}

static void answer(void *argument)
{
    static struct staging *spare[STAGING_AREAS];
    static unsigned spare_count;
    struct question *question = argument;
    const wire_access *access = &question->call.as.access;

    if (!question->machine->head) {
        question->reply.error = -ENOTCONN;
        return;
    }
    struct staging *staging = spare_count ? spare[--spare_count] : pages_new(sizeof *staging);

    if (question->call.kind == LOCAL_WRITE)
        staging_fill(staging, access->offset, question->data, access->length);
    client_call(question->smb ? question->machine->smb_client : question->machine->client, &question->call,
                staging, &question->reply);
    if (question->call.kind == LOCAL_READ && !question->reply.error)
        memcpy(question->data, staging->data, question->reply.number);
    if (spare_count < STAGING_AREAS)
        spare[spare_count++] = staging;
}

static int pose(struct question question, wire_reply *reply)
{
    if (!machine_run(question.machine, answer, &question) || question.reply.error == -ENOTCONN)
        return HEAD_LOST;
    if (reply)
        *reply = question.reply;
    return question.reply.error;
}

static int ask_with_data(struct machine *machine, wire_local call, void *data, wire_reply *reply)
{
    return pose((struct question){.machine = machine, .call = call, .data = data}, reply);
}

int ask_as_smb(struct machine *machine, wire_local call, const void *data, wire_reply *reply)
{
    return pose((struct question){.machine = machine, .call = call, .data = (void *)data, .smb = true},
                reply);
}

int ask_order(struct machine *machine, json_t **answer, const char *format, ...)
{
    wire_reply reply = {0};
    va_list arguments;
    char text[1024];

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';
    int error =
        ask_server(machine, (wire_handle){0}, (wire_arguments){CALL_MANAGE, .as.order = text}, &reply);
    const char *data = COUNT(&reply, data) ? ITEMS(&reply, data) : "";
    log_debug("order %s gives %d: %.300s", text, error, data);
    if (answer)
        *answer = error   ? json_string(data)
                  : *data ? json_loads(data, 0, NULL)
                          : json_pack("{s:I}", "id", (json_int_t)reply.number);
    return error;
}

int ask(struct machine *machine, wire_local call, wire_reply *reply)
{
    return ask_with_data(machine, call, NULL, reply);
}

int ask_server(struct machine *machine, wire_handle file, wire_arguments arguments, wire_reply *reply)
{
    file.filesystem = world.filesystem;
    return ask(machine, (wire_local){LOCAL_CALL, .as.call = {.file = file, .arguments = arguments}}, reply);
}

int ask_access(struct machine *machine, wire_local_kind kind, wire_access access)
{
    return ask(machine, (wire_local){kind, .as.access = access}, NULL);
}

int ask_write(struct machine *machine, wire_access access, const void *data)
{
    return ask_with_data(machine, (wire_local){LOCAL_WRITE, .as.access = access}, (void *)data, NULL);
}

/* A server process may well run while its lernasd is paused. */
static bool may_peek(struct machine *machine, uint64_t *now)
{
    *now = machine->platform.now(&machine->platform);
    return machine->head && !one_in(8);
}

int ask_read(struct machine *machine, wire_access access, void *data)
{
    size_t size = access.length;
    wire_reply reply = {0};
    uint64_t now;

    if (may_peek(machine, &now) && view_read(&machine->view, now, &access.file, access.offset, data, &size))
        return size;
    access.flags = READ_COPY;
    int error = ask_with_data(machine, (wire_local){LOCAL_READ, .as.access = access}, data, &reply);

    return error ? error : (int)reply.number;
}

int ask_getattr(struct machine *machine, wire_handle file, wire_attributes *attributes)
{
    wire_reply reply = {0};
    uint64_t now;

    if (may_peek(machine, &now) && view_getattr(&machine->view, now, &file, attributes))
        return 0;
    int error = ask(machine, (wire_local){LOCAL_GETATTR, .as.access.file = file}, &reply);

    if (!error)
        *attributes = *reply_subject(&reply);
    return error;
}

int ask_lookup(struct machine *machine, wire_handle directory, const char *name, wire_attributes *found)
{
    wire_attributes parent;
    wire_reply reply = {0};
    uint64_t now;

    if (may_peek(machine, &now) && view_lookup(&machine->view, now, &directory, name, false, &parent, found))
        return found->handle.inode ? 0 : -ENOENT;
    int error =
        ask_server(machine, directory,
                   (wire_arguments){CALL_LOOKUP, .as.naming = {(char *)name, .new_name = ""}}, &reply);

    if (!error)
        *found = *reply_subject(&reply);
    return error;
}

int ask_create(struct machine *machine, wire_handle directory, const char *name, uint32_t mode,
               wire_handle *created)
{
    wire_creation creation = {.name = (char *)name, .mode = mode, .target = "somewhere else"};
    wire_reply reply = {0};
    int error =
        ask_server(machine, directory, (wire_arguments){CALL_CREATE, .as.creation = creation}, &reply);

    if (!error && created)
        *created = reply_subject(&reply)->handle;
    return error;
}

int ask_remove(struct machine *machine, wire_handle directory, const char *name, uint32_t flags)
{
    return ask_server(machine, directory,
                      (wire_arguments){CALL_REMOVE, .as.naming = {(char *)name, flags, .new_name = ""}},
                      NULL);
}

int ask_check(struct machine *machine, const char **report)
{
    wire_reply reply = {0};
    int error = ask_server(machine, (wire_handle){0}, (wire_arguments){CALL_CHECK}, &reply);

    *report = error ? "no report" : ITEMS(&reply, data);
    return error ? error : (int)reply.number;
}

wire_handle cluster_up(unsigned machine_count)
{
    wire_creation share = {.name = "data", .mode = ACCESSPERMS, .target = ""};
    wire_reply reply = {0};

    world.machine_count = machine_count;
    cluster_format();
    machines_for_each (machine)
        cluster_start(machine);
    machines_for_each (machine)
        cluster_await(machine, 0);
    int error = ask_server(&world.machines[1], (wire_handle){0},
                           (wire_arguments){CALL_SHARE_CREATE, .as.creation = share}, &reply);

    EXPECT(!error, "cannot make the share: %d", error);
    return reply_subject(&reply)->handle;
}
