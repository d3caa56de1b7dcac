#include "ends.h"

#include <stdio.h>

#include "base/memory.h"

enum { PIECE_BYTES = 8 * BLOCK_BYTES }; /* the simulator's caches are small */

char last_reason[TRANSFER_REASON_MAX];

const char *far_share;

enum cluster cluster_with(const char *share)
{
    return far_share && strcmp(share, far_share) == 0 ? FAR : NEAR;
}

static wire_local server_call(wire_handle file, wire_arguments arguments)
{
    return (wire_local){LOCAL_CALL, .as.call = {.file = file, .arguments = arguments}};
}

static int insist(wire_local call, wire_reply *reply)
{
    const wire_handle *file = call.kind == LOCAL_CALL ? &call.as.call.file : &call.as.access.file;

    return route_ask((struct route){cluster_of(file->filesystem)}, call, reply);
}

static int insist_about(const char *share, wire_arguments arguments, wire_reply *reply)
{
    return route_ask((struct route){cluster_with(share)}, server_call((wire_handle){0}, arguments), reply);
}

json_t *insist_admin(const char *request, const char *share, const char *rest)
{
    wire_reply reply;
    char text[512];

    snprintf(text, sizeof text, "{'do': '%s', 'share': '%s'%s}", request, share, rest);
    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';
    int result = insist_about(share, (wire_arguments){CALL_MANAGE, .as.admin_request = text}, &reply);
    const char *answer = COUNT(&reply, data) ? ITEMS(&reply, data) : "";

    EXPECT(!result, "%s gives %d: %s", request, result, answer);
    return json_loads(answer, 0, NULL);
}

/* ---- An end ---- */

static struct site *site_of(struct transfer_end *end)
{
    return CONTAINER_OF(end, struct site, end);
}

static int ask_site(struct transfer_end *end, uint64_t tree, wire_arguments arguments, wire_reply *reply)
{
    int result = route_ask(site_of(end)->route, server_call((wire_handle){.share = tree}, arguments), reply);

    return result == HEAD_LOST ? -ENOTCONN : result;
}

static int manage(struct transfer_end *end, const char *request, char **answer)
{
    wire_reply reply = {0};
    int error = ask_site(
        end, 0, (wire_arguments){CALL_MANAGE, .as.admin_request = memory_copy(request, strlen(request) + 1)},
        &reply);
    const char *text = COUNT(&reply, data) > 1 ? ITEMS(&reply, data) : NULL;

    if (error && text)
        snprintf(end->reason, sizeof end->reason, "%s", text);
    else if (!error)
        *answer = strdup(text ? text : "{}");
    return error;
}

static int make_batch(struct transfer_end *end, uint64_t goal, wire_sending sending, struct bytes *batch)
{
    wire_reply reply = {0};
    int error = ask_site(end, goal, (wire_arguments){CALL_SEND, .as.sending = sending}, &reply);

    if (!error)
        bytes_append(batch, ITEMS(&reply, data), COUNT(&reply, data));
    return error;
}

static int take_batch(struct transfer_end *end, uint64_t staging, uint32_t phases, const void *batch,
                      size_t size)
{
    return ask_site(
        end, staging,
        (wire_arguments){CALL_RECEIVE, .as.receiving = {phases, {size, memory_copy(batch, size)}}}, NULL);
}

static int read_file(struct transfer_end *end, const wire_handle *file, uint64_t offset, void *data,
                     size_t size)
{
    for (size_t done = 0; done < size; done += PIECE_BYTES) {
        size_t length = MIN(PIECE_BYTES, size - done);
        int result =
            route_read(site_of(end)->route, (wire_access){*file, offset + done, length}, (char *)data + done);

        if (result != (int)length)
            return result == HEAD_LOST ? -ENOTCONN : result < 0 ? result : -EIO;
    }
    return 0;
}

static int write_file(struct transfer_end *end, const wire_handle *file, uint64_t offset, const void *data,
                      size_t size)
{
    int result = 0;

    for (size_t done = 0; !result && done < size; done += PIECE_BYTES)
        result = route_write(site_of(end)->route,
                             (wire_access){*file, offset + done, MIN(PIECE_BYTES, size - done)},
                             (const char *)data + done);
    return result == HEAD_LOST ? -ENOTCONN : result;
}

static void cut(struct wire *wire)
{
    wire->broken = true;
    condition_wake(&wire->changed);
}

static int send_message(struct transfer_end *end, const void *message, size_t size)
{
    struct wire *wire = site_of(end)->wire;
    struct pipe *pipe = &wire->pipes[!site_of(end)->is_source];

    if (wire->messages_left && --wire->messages_left == 0)
        cut(wire);
    while (!wire->broken && pipe->count == COUNT_OF(pipe->messages))
        condition_wait(&wire->changed);
    if (wire->broken)
        return -ECONNRESET;
    struct bytes *slot = &pipe->messages[(pipe->first + pipe->count++) % COUNT_OF(pipe->messages)];

    slot->size = 0;
    bytes_append(slot, message, size);
    if (site_of(end)->is_source && wire->meddle)
        wire->meddle(slot);
    condition_wake(&wire->changed);
    return 0;
}

static int receive_message(struct transfer_end *end, struct bytes *message)
{
    struct wire *wire = site_of(end)->wire;
    struct pipe *pipe = &wire->pipes[site_of(end)->is_source];

    while (!wire->broken && !pipe->count)
        condition_wait(&wire->changed);
    if (!pipe->count)
        return -ECONNRESET;
    const struct bytes *slot = &pipe->messages[pipe->first++ % COUNT_OF(pipe->messages)];

    pipe->count--;
    message->size = 0;
    bytes_append(message, slot->data, slot->size);
    wire->bytes += site_of(end)->is_source ? 0 : slot->size;
    condition_wake(&wire->changed);
    return 0;
}

static int advance(struct transfer_end *end, uint64_t bytes)
{
    return 0;
}

struct site site_new(const char *share, struct wire *wire, bool is_source)
{
    return (struct site){{share, PREFIX, .manage = manage, .make_batch = make_batch, .take_batch = take_batch,
                          .read = read_file, .write = write_file, .send = send_message,
                          .receive = receive_message, .advance = advance},
                         any_route(cluster_with(share)),
                         wire,
                         is_source};
}

/* ---- Both ends ---- */

static void serve_pull(void *argument)
{
    struct site *source = argument;

    transfer_serve(&source->end, pick(1, INT64_MAX), true);
    cut(source->wire);
}

static void serve_verification(void *argument)
{
    struct site *source = argument;

    transfer_serve_verification(&source->end);
    cut(source->wire);
}

static int converse(const char *from, const char *to, struct wire *wire, struct verification *verification)
{
    struct site source = site_new(from, wire, true);
    struct site target = site_new(to, wire, false);
    struct wait_group fibers = {0};

    fiber_start(&fibers, verification ? serve_verification : serve_pull, &source);
    int error = verification ? transfer_verify(&target.end, verification)
                             : transfer_pull(&target.end, world.now / SECOND + 1, &(uint64_t){0});

    cut(wire);
    wait_group_wait(&fibers);
    memcpy(last_reason, target.end.reason, sizeof last_reason);
    return error;
}

int pull(const char *source, const char *target, struct wire *wire)
{
    return converse(source, target, wire, NULL);
}

int verify(const char *source, const char *target, struct verification *verification)
{
    return converse(source, target, &(struct wire){0}, verification);
}

/* ---- Judging ---- */

wire_handle root_of(const char *share)
{
    wire_reply reply;

    EXPECT_RESULT(insist_about(share,
                               (wire_arguments){CALL_ROOT, .as.naming = {(char *)share, .new_name = ""}},
                               &reply),
                  0);
    return reply_subject(&reply)->handle;
}

wire_handle make_replica(const char *share)
{
    EXPECT_RESULT(insist_about(share,
                               (wire_arguments){CALL_SHARE_CREATE,
                                                .as.creation = {(char *)share, .mode = 0755, .target = ""}},
                               NULL),
                  0);
    insist_admin("replica-adopt", share, ", 'keep': 'kept'");
    return root_of(share);
}

static wire_handle look_up(wire_handle directory, const char *name)
{
    wire_reply reply;
    int error = insist(
        server_call(directory, (wire_arguments){CALL_LOOKUP, .as.naming = {(char *)name, .new_name = ""}}),
        &reply);

    EXPECT(!error, "looking up \"%s\" gives %d", name, error);
    return reply_subject(&reply)->handle;
}

wire_handle snapshot_of(const char *share, const char *name)
{
    return look_up(look_up(root_of(share), SNAPSHOTS_NAME), name);
}

const char *published_in(const char *share)
{
    const json_t *survey = insist_admin("replica-show", share, ", 'prefix': '" PREFIX "'");

    return text_in(entry_in(survey, "snapshots", count_in(survey, "snapshots") - 1), "name");
}

static wire_attributes attributes_of(wire_handle file)
{
    wire_reply reply;

    EXPECT_RESULT(insist((wire_local){LOCAL_GETATTR, .as.access.file = file}, &reply), 0);
    return *reply_subject(&reply);
}

static void expect_same_blobs(const wire_attributes files[2], uint64_t first, uint64_t second)
{
    wire_reply replies[2];

    EXPECT_RESULT(
        insist(server_call(files[0].handle, (wire_arguments){CALL_BLOB, .as.blob = first}), &replies[0]), 0);
    EXPECT_RESULT(
        insist(server_call(files[1].handle, (wire_arguments){CALL_BLOB, .as.blob = second}), &replies[1]), 0);
    EXPECT(COUNT(replies, data) == COUNT(replies + 1, data) &&
               (!COUNT(replies, data) ||
                memcmp(ITEMS(replies, data), ITEMS(replies + 1, data), COUNT(replies, data)) == 0),
           "a blob of inode %lu differs", files->handle.inode);
}

static uint64_t seek_data(const wire_attributes *file, uint64_t offset)
{
    wire_reply reply;
    int error = insist((wire_local){LOCAL_SEEK, .as.access = {file->handle, offset}}, &reply);

    EXPECT(!error || error == -ENXIO, "a seek gives %d", error);
    return error ? file->size : reply.number;
}

static void tell_if_archived(struct bytes *data)
{
    if (world_archive.objects || world_archive.gets)
        bytes_append(data, "", 1);
}

static bool has_archived(enum cluster cluster)
{
    struct bytes data = {0};

    run_in(cluster, tell_if_archived, &data);
    return data.size;
}

/* What has been in the archive has holes for its zeros. */
static void expect_same_data(const wire_attributes files[2])
{
    static uint8_t data[2][PIECE_BYTES];

    for (uint64_t offset = 0; offset < files->size; offset += PIECE_BYTES) {
        uint64_t next[] = {seek_data(files, offset), seek_data(files + 1, offset)};

        EXPECT(next[0] == next[1] || has_archived(NEAR) || (far_share && has_archived(FAR)),
               "inode %lu has other holes from %lu", files->handle.inode, offset);
        offset = MIN(next[0], next[1]);
        for (size_t i = 0; i < 2; i++) {
            struct route route = {cluster_of(files[i].handle.filesystem)};

            EXPECT_RESULT(route_read(route, (wire_access){files[i].handle, offset, PIECE_BYTES}, data[i]),
                          MIN(PIECE_BYTES, files->size - offset));
        }
        EXPECT(memcmp(data[0], data[1], MIN(PIECE_BYTES, files->size - offset)) == 0,
               "inode %lu has other data from %lu", files->handle.inode, offset);
    }
}

/* Returns the number of its entries. With a `copy`, it compares each. */
static unsigned walk_entries(wire_handle directory, const wire_handle *copy)
{
    wire_reply reply = {0};
    unsigned count = 0;

    for (uint64_t cookie = 0; !reply.number;) {
        EXPECT_RESULT(
            insist(server_call(directory, (wire_arguments){CALL_LIST, .as.listing = {cookie, 8}}), &reply),
            0);
        for (const wire_entry *entry = ITEMS(&reply, entries);
             entry < ITEMS(&reply, entries) + COUNT(&reply, entries); entry++, count++) {
            cookie = entry->cookie;
            if (copy)
                expect_same_trees(ITEMS(&reply, grants)[entry->grant].attributes.handle,
                                  look_up(*copy, entry->name));
        }
    }
    return count;
}

static wire_handle streams_of(wire_handle file)
{
    wire_reply reply;

    EXPECT_RESULT(insist(server_call(file, (wire_arguments){CALL_STREAMS}), &reply), 0);
    return reply_subject(&reply)->handle;
}

void expect_same_trees(wire_handle original, wire_handle copy)
{
    const wire_attributes files[] = {attributes_of(original), attributes_of(copy)};
    const wire_attributes *a = files;
    const wire_attributes *b = files + 1;

    EXPECT(original.inode == copy.inode && a->mode == b->mode && a->links == b->links && a->uid == b->uid &&
               a->gid == b->gid && a->size == b->size && a->dos_attributes == b->dos_attributes &&
               a->change == b->change && !a->streams == !b->streams && time_equal(a->modified, b->modified) &&
               time_equal(a->accessed, b->accessed) && time_equal(a->changed, b->changed) &&
               (original.inode == ROOT_INODE || time_equal(a->born, b->born)),
           "inode %lu has other attributes", original.inode);
    expect_same_blobs(files, a->acl, b->acl);
    expect_same_blobs(files, a->xattrs, b->xattrs);
    if (S_ISLNK(a->mode))
        expect_same_blobs(files, a->target, b->target);
    if (S_ISREG(a->mode))
        expect_same_data(files);
    if (S_ISDIR(a->mode))
        EXPECT(walk_entries(original, &copy) == walk_entries(copy, NULL), "directory %lu has more entries",
               original.inode);
    if (a->streams)
        expect_same_trees(streams_of(original), streams_of(copy));
}

void expect_faithful(const char *source, const char *target)
{
    const char *name = published_in(target);

    if (name)
        expect_same_trees(snapshot_of(source, name), root_of(target));
    else if (walk_entries(root_of(target), NULL))
        /* A publication goes on when the head that asked for it is lost. */
        EXPECT(published_in(target), "it serves files of a first copy that is not complete");
}
