#include "story.h"

#include "base/memory.h"
#include "store/check.h"
#include "store/chunks.h"
#include "store/store.h"
#include "store/view.h"
#include <sys/stat.h>

bool story_chosen(const char *name)
{
    const char *part = getenv("LERNAS_STORY");

    if (part && !strstr(name, part))
        skip();
    return true;
}

struct store *open_store_directly(void)
{
    static uint64_t life;
    struct incarnation self = {{MACHINES_MAX}, ++life};
    struct store *store;
    char reason[REASON_MAX];

    EXPECT(store_open(cluster_open_volume(self.head), self, NULL, &store, reason) == 0,
           "cannot open the store: %s", reason);
    return store;
}

void check_store(struct store *store, struct report *report)
{
    struct store *view;

    store_begin(store);
    EXPECT_RESULT(store_view_now(store, &view), 0);
    store_check(view, report, &(struct pace){0});
    view_close(view);
    store_end(store, 0);
}

uint64_t count_in_set(struct store *store, unsigned set)
{
    uint64_t count = 0;

    store_begin(store);
    for (uint64_t number = 0; store_next_in_set(store, set, &number) == 0; number++)
        count++;
    store_end(store, 0);
    return count;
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

json_t *await_job(struct machine *machine, const json_t *answer)
{
    for (;; fiber_sleep(100 * MILLISECOND)) {
        const json_t *jobs = ADMIN(machine, "{'do': 'job-list'}");

        for (size_t i = 0; i < count_in(jobs, "jobs"); i++) {
            json_t *job = entry_in(jobs, "jobs", i);

            if (number_in(job, "id") == number_in(answer, "id") && number_in(job, "ended"))
                return job;
        }
    }
}

void await_whole_volume(struct machine *machine)
{
    while (!json_is_true(json_object_get(ADMIN(machine, "{'do': 'volume-show'}"), "whole")))
        fiber_sleep(100 * MILLISECOND);
}

enum { MARKED = 0x4b52414d, BLOCKS_AT_ONCE = 8 };

struct marked_block {
    uint32_t magic;
    uint32_t mark;
    uint64_t number;
    uint8_t filling[BLOCK_BYTES - 16];
};

static size_t mark_blocks(struct marked_block *blocks, uint32_t mark, uint64_t first, uint64_t end)
{
    size_t count = MIN(end - first, BLOCKS_AT_ONCE);

    for (size_t i = 0; i < count; i++) {
        blocks[i] = (struct marked_block){MARKED, mark, first + i};
        memset(blocks[i].filling, mark + first + i, sizeof blocks[i].filling);
    }
    return count * BLOCK_BYTES;
}

int write_marked(struct machine *machine, wire_handle file, uint32_t mark, struct range blocks,
                 uint32_t flags)
{
    struct marked_block data[BLOCKS_AT_ONCE];
    int error = 0;

    for (uint64_t first = blocks.start; first < blocks.end && !error; first += BLOCKS_AT_ONCE)
        error = ask_write(machine,
                          (wire_access){file, first * BLOCK_BYTES, mark_blocks(data, mark, first, blocks.end),
                                        first + BLOCKS_AT_ONCE >= blocks.end ? flags : 0},
                          data);
    return error;
}

wire_handle make_marked(struct machine *machine, wire_handle directory, const char *name, uint32_t mark,
                        unsigned blocks)
{
    wire_handle file;

    EXPECT_RESULT(ask_create(machine, directory, name, S_IFREG | DEFFILEMODE, &file), 0);
    EXPECT_RESULT(write_marked(machine, file, mark, (struct range){0, blocks}, WRITE_STABLE), 0);
    return file;
}

void expect_marked(struct machine *machine, wire_handle file, uint32_t mark, struct range blocks)
{
    struct marked_block expected[BLOCKS_AT_ONCE];
    struct marked_block found[BLOCKS_AT_ONCE];

    for (uint64_t first = blocks.start; first < blocks.end; first += BLOCKS_AT_ONCE) {
        size_t size = mark_blocks(expected, mark, first, blocks.end);

        EXPECT_RESULT(ask_read(machine, (wire_access){file, first * BLOCK_BYTES, size}, found), (int)size);
        EXPECT(memcmp(found, expected, size) == 0, "the blocks from %u on are not those of mark %u",
               (unsigned)first, mark);
    }
}

bool is_marked(const void *block, void *number)
{
    const struct marked_block *marked = block;

    return marked->magic == MARKED && (!number || marked->number == *(uint64_t *)number);
}

wire_handle find_path(struct machine *machine, wire_handle directory, const char *path)
{
    wire_attributes found = {.handle = directory};

    for (char *rest = strdup(path); rest;) {
        const char *name = strsep(&rest, "/");

        EXPECT(ask_lookup(machine, found.handle, name, &found) == 0, "\"%s\" of \"%s\" is not found", name,
               path);
    }
    return found.handle;
}

static void stop_head(void *machine)
{
    cluster_stop(machine);
}

void restart_heads(void)
{
    struct wait_group fibers = {0};

    machines_for_each (machine)
        fiber_start(&fibers, stop_head, machine);
    wait_group_wait(&fibers);
    machines_for_each (machine)
        cluster_start(machine);
    machines_for_each (machine)
        cluster_await(machine, 0);
}

void expect_refusal(const char *request, const char *words)
{
    json_t *reason;

    EXPECT(ask_admin(HEAD_AT(1), &reason, "%s", request) < 0 && strstr(json_string_value(reason), words),
           "%s gives \"%s\"", request, json_string_value(reason));
}

uint64_t blocks_free(wire_handle file)
{
    wire_reply reply = {0};

    EXPECT_RESULT(ask_server(HEAD_AT(1), file, (wire_arguments){CALL_USAGE}, &reply), 0);
    return reply.usage->blocks_free;
}

struct read_count {
    struct machine *machine;
    wire_handle file;
    unsigned blocks;
    int error;
    unsigned count;
};

static void count_reads(void *argument)
{
    struct read_count *read_count = argument;
    struct client *client = client_new(read_count->machine->head);
    struct staging *staging = malloc(sizeof *staging);

    client_call(client, &(wire_local){LOCAL_SERVE_ADDRESS, .as.address = "read-counter"}, NULL,
                &(wire_reply){0});
    for (uint64_t block = 0; block < read_count->blocks; block += 4) {
        wire_local call = {LOCAL_READ, .as.access = {read_count->file, block * BLOCK_BYTES, 1, READ_COPY}};
        wire_reply reply = {0};

        client_call(client, &call, staging, &reply);
        read_count->count += reply.error == read_count->error;
    }
    client_end(client);
}

unsigned count_reads_that_give(struct machine *machine, wire_handle file, unsigned blocks, int error)
{
    struct read_count read_count = {machine, file, blocks, error};

    EXPECT(machine_run(machine, count_reads, &read_count), "head %u has halted", machine->number);
    return read_count.count;
}

void stay_down(struct machine *machine)
{
}

const char *numbered(unsigned number)
{
    char name[16];

    return memory_copy(name, snprintf(name, sizeof name, "%u", number) + 1);
}

struct file_making {
    struct machine *machine;
    wire_handle directory;
    struct range numbers;
    size_t bytes;
    unsigned made;
};

static void make_some_files(void *argument)
{
    struct file_making *making = argument;
    uint8_t *data = memset(memory_new(making->bytes), 1, making->bytes);
    wire_handle file;

    while (!range_empty(making->numbers)) {
        int error =
            ask_create(making->machine, making->directory, numbered(making->numbers.start++), S_IFREG, &file);

        if (!error && making->bytes)
            error = ask_write(making->machine, (wire_access){file, 0, making->bytes, WRITE_STABLE}, data);
        EXPECT(!error || error == -ENOSPC, "making a file gives %d", error);
        if (error)
            making->numbers.end = 0;
        else
            making->made++;
    }
}

unsigned make_files(struct machine *machine, wire_handle directory, struct range numbers, size_t bytes)
{
    struct file_making making = {machine, directory, numbers, bytes};
    struct wait_group fibers = {0};

    for (unsigned i = 0; i < 16; i++)
        fiber_start(&fibers, make_some_files, &making);
    wait_group_wait(&fibers);
    return making.made;
}

struct filesystem_status status_of(const struct machine *machine)
{
    struct filesystem_status status;

    EXPECT(head_filesystem_status(machine->head, 0, &status), "head %u has no filesystem", machine->number);
    return status;
}

void relocate(struct machine *successor)
{
    EXPECT_RESULT(ask(successor, (wire_local){LOCAL_RELOCATE, .as.role = {"main", successor->number}}, NULL),
                  0);
}
