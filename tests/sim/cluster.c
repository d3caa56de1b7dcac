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
#include "head/cache/loans.h"
#include "head/mount/mount.h"
#include "store/store.h"
#include "tests/sim/fabric.h"
#include "volume/labels.h"

enum { CACHE_PAGES = 160, CACHE_FILE_SETS = 8 };

struct question {
    struct machine *machine;
    wire_local call;
    wire_reply reply;
    void *data;
    bool smb;
};

void cluster_plan(unsigned disk_count, unsigned copies, uint32_t chunk_blocks, uint64_t disk_bytes)
{
    world.disk_count = disk_count;
    world.layout.data_copies = copies;
    world.geometry =
        (struct geometry){.chunk_blocks = chunk_blocks, .root_bytes = 8 * KIB, .journal_bytes = 256 * KIB};
    world.disk_bytes = disk_bytes;
}

void cluster_plan_parity(unsigned disk_count, unsigned data, unsigned parity, uint32_t chunk_blocks,
                         uint64_t disk_bytes)
{
    cluster_plan(disk_count, parity + 1, chunk_blocks, disk_bytes);
    world.layout.data_columns = data;
}

void cluster_format(void)
{
    struct platform *platform = loop_platform();
    struct volume *volume;
    struct disk **disks;
    char reason[REASON_MAX] = "";

    if (!world.disk_count) {
        unsigned disk_count = pick(1, 3);

        cluster_plan(disk_count, pick(1, disk_count), 32 << pick(0, 1), 160 * MIB);
    }
    for (unsigned i = 0; i < world.disk_count; i++)
        world.disks[i].bytes = world.disks[i].bytes ? world.disks[i].bytes : world.disk_bytes;
    platform->find_disks(platform, &disks);
    EXPECT(!volume_design("pool", disks, world.disk_count, &world.geometry, &world.layout, &volume, reason) &&
               !store_format(volume, world.format_1 ? 0 : FEATURE_FORMAT_2),
           "cannot make the volume: %s", reason);
    for (unsigned i = 0; i < world.disk_count; i++)
        EXPECT(!volume_write_label(volume, volume->drives[i], volume->disk_table.disks[i].id),
               "cannot label a disk");
    world.filesystem = volume->id;
}

struct volume *cluster_open_volume(struct head_id head)
{
    struct volume *volume;
    char reason[REASON_MAX];

    while (world.machines[head.number].writes_in_flight)
        fiber_sleep(100 * MILLISECOND);
    EXPECT(!volume_open(world.filesystem, head, &volume, reason), "cannot open the volume: %s", reason);
    return volume;
}

uint64_t cluster_label_disk(unsigned index, uint64_t bytes)
{
    const struct volume *volume = cluster_open_volume((struct head_id){OBSERVER});
    uint64_t id = pick(1, INT64_MAX);
    struct disk **disks;
    unsigned place = 0;

    world.disks[index].bytes = bytes;
    for (unsigned i = 0; i < index; i++)
        place += world.disks[i].bytes != 0;
    loop_platform()->find_disks(loop_platform(), &disks);
    struct drive *drive = drive_new(disks[place]);

    EXPECT(!volume_erase(volume, drive) && !volume_write_label(volume, drive, id), "cannot label a disk");
    return id;
}

static int load_ledger(struct ledger_store *store, void **record, size_t *size)
{
    const struct bytes *kept = &CONTAINER_OF(store, struct machine, ledger_store)->ledger;

    if (!kept->size)
        return -ENOENT;
    *record = memory_copy(kept->data, *size = kept->size);
    return 0;
}

static int save_ledger(struct ledger_store *store, const void *record, size_t size)
{
    struct bytes *kept = &CONTAINER_OF(store, struct machine, ledger_store)->ledger;

    kept->size = 0;
    bytes_append(kept, record, size);
    return 0;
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
    struct shm_header header =
        world.cache_bytes ? head_plan_cache(world.cache_bytes)
                          : (struct shm_header){.page_count = CACHE_PAGES, .file_sets = CACHE_FILE_SETS};
    struct head_config config = {.filesystems = {{"main", world.filesystem, 0}},
                                 .filesystem_count = 1,
                                 .disk_timeout_ns = world.disk_timeout_ns ?: 600 * SECOND};
    struct head_setup setup = {.self = {{machine->number}, machine->life},
                               .key = "the key of the simulated cluster",
                               .group = group_of(machine),
                               .ledger_store = &machine->ledger_store,
                               .node_bytes = world.node_bytes,
                               .eager = world.eager,
                               .totals_bytes = world.totals_bytes ? world.totals_bytes : 16 * MIB,
                               .cache_memory = memcpy(pages_new(shm_size(&header)), &header, sizeof header)};

    machines_for_each (peer) {
        snprintf(config.peers[peer->number].name, sizeof config.peers->name, "head%u", peer->number);
        snprintf(config.peers[peer->number].address, sizeof config.peers->address, "%u", peer->number);
    }
    if (world_fabric.on)
        strcpy(config.peer_cache_network, FABRIC_NETWORK);
    for (unsigned i = 0; i < machine->idle_lane_count; i++)
        staging_clear_loan(machine->idle_lanes[i]); /* it was of the last life's cache */
    shm_attach(&machine->shm, setup.cache_memory);
    machine->ledger_store = (struct ledger_store){load_ledger, save_ledger};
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

/* As liblernas does, but any write of a block or more borrows pages, since all here are small. */
static void stage(struct machine *machine, struct staging *lane, wire_access *write, const void *data)
{
    if (write->length < BLOCK_BYTES || write->flags & WRITE_APPEND)
        staging_fill(lane, write->offset, data, write->length);
    else
        write->flags |= staging_fill_loan(lane, machine->shm.data, write->offset, data, write->length);
}

static void answer(void *argument)
{
    struct question *question = argument;
    struct machine *machine = question->machine;
    wire_access *access = &question->call.as.access;

    if (!machine->head) {
        question->reply.error = -ENOTCONN;
        return;
    }
    struct cache *cache = machine->head->cache;
    struct staging *lane =
        machine->idle_lane_count ? machine->idle_lanes[--machine->idle_lane_count] : pages_new(sizeof *lane);

    if (question->call.kind == LOCAL_WRITE)
        stage(machine, lane, access, question->data);
    client_call(question->smb ? machine->smb_client : machine->client, &question->call, lane,
                &question->reply);
    if (question->call.kind == LOCAL_WRITE)
        loan_renew(cache, lane, access);
    if (question->call.kind == LOCAL_READ && !question->reply.error)
        memcpy(question->data, lane->data, question->reply.number);
    if (machine->idle_lane_count < COUNT_OF(machine->idle_lanes))
        machine->idle_lanes[machine->idle_lane_count++] = lane;
    else
        loan_end(cache, lane, true);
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

int ask_admin(struct machine *machine, json_t **answer, const char *format, ...)
{
    wire_reply reply = {0};
    va_list arguments;
    char text[1024];

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';
    int error = ask_server(machine, (wire_handle){0}, (wire_arguments){CALL_MANAGE, .as.admin_request = text},
                           &reply);
    const char *data = COUNT(&reply, data) ? ITEMS(&reply, data) : "";
    log_debug("admin request %s gives %d: %.300s", text, error, data);
    if (!answer)
        return error;
    if (error)
        *answer = json_string(data);
    else if (*data)
        *answer = json_loads(data, 0, NULL);
    else
        *answer = json_pack("{s:I}", "id", (json_int_t)reply.number);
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

    if (may_peek(machine, &now) && shm_read(&machine->shm, now, &access.file, access.offset, data, &size))
        return size;
    access.flags = READ_COPY;
    int error = ask_with_data(machine, (wire_local){LOCAL_READ, .as.access = access}, data, &reply);

    return error ? error : (int)reply.number;
}

int ask_getattr(struct machine *machine, wire_handle file, wire_attributes *attributes)
{
    wire_reply reply = {0};
    uint64_t now;

    if (may_peek(machine, &now) && shm_getattr(&machine->shm, now, &file, attributes))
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

    if (may_peek(machine, &now) && shm_lookup(&machine->shm, now, &directory, name, false, &parent, found))
        return found->handle.inode ? 0 : -ENOENT;
    int error =
        ask_server(machine, directory,
                   (wire_arguments){CALL_LOOKUP, .as.naming = {(char *)name, .new_name = ""}}, &reply);

    if (!error)
        *found = *reply_subject(&reply);
    return error;
}

static void add_entry(const struct shm_listing *listing, const char *name, const wire_attributes *attributes)
{
    wire_reply *reply = listing->context;

    ADD(reply, entries) = (wire_entry){listing->cookie, strdup(name), listing->count};
    ADD(reply, grants) = (wire_grant){.attributes = *attributes};
}

int ask_list(struct machine *machine, wire_handle directory, wire_listing listing, wire_reply *reply)
{
    uint64_t now;

    for (unsigned attempt = 0; attempt < 2 && may_peek(machine, &now); attempt++) {
        struct shm_listing cached = {listing.cookie, listing.count, add_entry, reply};

        *reply = (wire_reply){0};
        enum shm_outcome outcome = shm_list(&machine->shm, now, &directory, &cached);

        reply->number = cached.end;
        if (outcome == SHM_ANSWERED)
            return 0;
        if (outcome == SHM_UNKNOWN ||
            ask_access(machine, LOCAL_LIST, (wire_access){directory, listing.cookie, listing.count}))
            break;
    }
    *reply = (wire_reply){0};
    return ask_server(machine, directory, (wire_arguments){CALL_LIST, .as.listing = listing}, reply);
}

int ask_update(struct machine *machine, wire_local_kind kind, wire_piece *pieces, unsigned count,
               wire_reply *reply)
{
    return ask(machine, (wire_local){kind, .as.update.pieces = {count, pieces}}, reply);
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
