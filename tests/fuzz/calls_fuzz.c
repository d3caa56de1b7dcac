/* The library's socket: any series of calls, given in turn to two real heads in the simulator. Each must be
 * answered, no head may stop, and the filesystem must check clean afterwards. */
#include "base/bytes.h"
#include "base/memory.h"
#include "fuzz.h"
#include "tests/sim/story.h"

enum { CALLS_MAX = 16 };

struct question {
    struct machine *machine;
    wire_local call;
};

static struct staging *staging;

static void put(void *argument)
{
    static uint8_t ones[sizeof staging->data] = {1, 1, 1};
    struct question *question = argument;
    const wire_access *access = &question->call.as.access;
    wire_reply reply = {0};

    if (question->call.kind == LOCAL_WRITE && access->length <= sizeof ones - BLOCK_BYTES)
        staging_fill(staging, access->offset, ones, access->length);
    client_call(question->machine->client, &question->call, staging, &reply);
    EXPECT(wire_encode(WIRE_CODEC(wire_reply), &reply, staging->message, sizeof staging->message),
           "the reply to a call of kind %d cannot be sent", question->call.kind);
}

static void try(const uint8_t *data, size_t size)
{
    XDR stream;

    xdrmem_create(&stream, memory_copy(data, size), size, XDR_DECODE);
    for (unsigned i = 0; i < CALLS_MAX; i++) {
        struct question question = {HEAD_AT(1 + i % 2)};

        if (!xdr_wire_local(&stream, &question.call))
            break;
        /* It is meant to wait until something happens. */
        if (question.call.kind == LOCAL_EVENTS)
            continue;
        EXPECT(machine_run(question.machine, put, &question), "a head has stopped");
    }
    expect_clean_check(HEAD_AT(1));
}

static void sow(const wire_local *calls, size_t count)
{
    for (size_t first = 0; first < count; first++) {
        struct bytes seed = {0};

        for (size_t i = first; i < MIN(first + 4, count); i++) {
            _Alignas(4) char call[1024];

            bytes_append(&seed, call, wire_encode(WIRE_CODEC(wire_local), &calls[i], call, sizeof call));
        }
        fuzz_seed(seed.data, seed.size);
    }
}

#define CALL(handle, ...)                                                    \
    {                                                                        \
        LOCAL_CALL, .as.call = {.file = handle, .arguments = {__VA_ARGS__} } \
    }

#define MANAGE(...) CALL(root, CALL_MANAGE, .as.admin_request = #__VA_ARGS__)

static void story(void *unused)
{
    /* The least that lernasd takes. The simulator's own has no room for the largest read or write. */
    world.cache_bytes = 64 * MIB;
    wire_handle root = cluster_up(2);
    wire_handle file, directory;

    staging = memory_aligned(sizeof *staging);
    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "file", S_IFREG | 0666, &file), 0);
    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "directory", S_IFDIR | 0777, &directory), 0);

    const wire_local calls[] = {
        {LOCAL_OPEN, .as.access = {file}},
        {LOCAL_WRITE, .as.access = {file, 100, 20000}},
        {LOCAL_READ, .as.access = {file, 0, 30000, READ_COPY}},
        {LOCAL_PUNCH, .as.access = {file, 4000, 9000}},
        {LOCAL_SEEK, .as.access = {file, 0, 0, SEEK_FOR_HOLE}},
        {LOCAL_RESIZE, .as.access = {file, 5000}},
        {LOCAL_SYNC, .as.access = {file}},
        {LOCAL_SERVE_ADDRESS, .as.address = "192.0.2.1"},
        CALL(file, CALL_LOCK, .as.lock = {.owner = 1, .kind = LOCK_EXCLUSIVE, .range = {0, 10}}),
        CALL(file, CALL_SETATTR, .as.setting = {SET_MODE | SET_UID, {.mode = 0600, .uid = 5}}),
        CALL(file, CALL_SET_XATTR, .as.blob_setting = {"user.a", 0, {1, "b"}}),
        CALL(file, CALL_SET_ACL, .as.blob_setting = {"", 0, {16, (char[16]){0}}}),
        CALL(directory, CALL_CREATE, .as.creation = {"link", .mode = S_IFLNK | 0777, .target = "file"}),
        CALL(file, CALL_LINK, .as.naming = {"", 0, directory, "other"}),
        CALL(root, CALL_RENAME, .as.naming = {"file", 0, directory, "moved"}),
        CALL(root, CALL_LOOKUP, .as.naming = {"DIRECTORY", NAME_ANY_CASE, .new_name = ""}),
        CALL(directory, CALL_LIST, .as.listing = {0, 10}),
        CALL(root, CALL_REMOVE, .as.naming = {"directory", NAME_DIRECTORY, .new_name = ""}),
        CALL(root, CALL_SHARE_CREATE, .as.creation = {"second", .mode = 0777, .target = ""}),
        // clang-format off
        MANAGE({"do": "snapshot-create", "share": "data", "name": "s"}),
        MANAGE({"do": "snapshot-diff", "share": "data", "from": "s"}),
        MANAGE({"do": "snapshot-clone", "share": "data", "name": "s", "new_share": "third"}),
        MANAGE({"do": "snapshot-rollback", "share": "data", "name": "s"}),
        MANAGE({"do": "clone", "share": "data", "path": "directory", "new_path": "copy"}),
        MANAGE({"do": "quota-set", "share": "data", "user": 0, "bytes": 9000, "files": 9}),
        MANAGE({"do": "share-set", "share": "data", "copies": 1, "undelete_seconds": 9}),
        MANAGE({"do": "inspect", "what": "node", "chunk": 0, "block": 4}),
        MANAGE({"do": "inspect", "what": "tree", "tree": 1, "object": 1}),
        MANAGE({"do": "volume-set-copies", "copies": 1}),
        MANAGE({"do": "disk-set", "disk": 1, "domain": "shelf"}),
        MANAGE({"do": "volume-scrub"}),
        MANAGE({"do": "job-cancel", "id": 1}),
        MANAGE({"do": "repair"}),
        // clang-format on
        CALL(root, CALL_SHARE_DELETE, .as.naming = {"data", .new_name = ""}),
        {LOCAL_RELOCATE, .as.role = {"main", 2}},
        {LOCAL_CLOSE, .as.access = {file}},
    };

    sow(calls, COUNT_OF(calls));
    fuzz_run_in_copies(try);
}

int main(int count, char **words)
{
    fuzz_init(count, words);
    return !world_run(1, story, NULL);
}
