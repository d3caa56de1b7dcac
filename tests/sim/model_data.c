/* What a file must hold. */
#include "actors.h"

#include <errno.h>
#include <inttypes.h>

#include "base/log.h"
#include "base/memory.h"

enum change_kind { CHANGE_WRITE, CHANGE_PUNCH, CHANGE_RESIZE };

struct change {
    enum change_kind kind;
    wire_access access;
    uint8_t data[CONTENTS_MAX];
};

struct contents *contents_new(wire_handle file)
{
    struct contents *contents = memory_new(sizeof *contents);

    contents->file = file;
    contents->version_count = 1;
    return contents;
}

static struct version *latest(struct contents *contents)
{
    return &contents->versions[contents->version_count - 1];
}

bool contents_certain(const struct contents *contents)
{
    machines_for_each (machine) {
        uint64_t since = contents->unstable_since[machine->number];

        if (since && since <= troubled_until[machine->number])
            return false;
    }
    return !contents->unknown;
}

static bool owns(const struct actor *actor, const struct contents *contents, size_t offset)
{
    return !contents->in_pieces || offset / PIECE_BYTES % ACTORS == actor->number;
}

static void expect_bytes(struct actor *actor, struct contents *contents, size_t offset, const uint8_t *bytes,
                         size_t size)
{
    unsigned first = contents_certain(contents) ? contents->version_count - 1 : 0;

    if (memcmp(bytes, latest(contents)->bytes + offset, size) == 0)
        return;
    for (size_t i = 0; i < size; i++) {
        bool allowed = !owns(actor, contents, offset + i);

        for (unsigned version = first; version < contents->version_count && !allowed; version++)
            allowed = bytes[i] == contents->versions[version].bytes[offset + i];
        EXPECT(allowed, "actor %u: byte %zu of inode %" PRIu64 " is %u through head %u, not %u",
               actor->number, offset + i, contents->file.inode, bytes[i], actor->machine->number,
               latest(contents)->bytes[offset + i]);
    }
}

/* Reads a range. What lies beyond the end is given as zeros. */
static int read_and_check(struct actor *actor, struct contents *contents, size_t offset, size_t size,
                          uint8_t *bytes)
{
    int got = ask_read(actor->machine, (wire_access){contents->file, offset, size}, bytes);
    size_t least = size;
    size_t most = contents->in_pieces ? size : 0;

    if (actor_lost(actor, got))
        return got;
    for (unsigned i = contents_certain(contents) ? contents->version_count - 1 : 0;
         i < contents->version_count; i++) {
        size_t there = MIN(size, contents->versions[i].size - MIN(offset, contents->versions[i].size));

        least = MIN(least, there);
        most = MAX(most, there);
    }
    EXPECT(got >= (int)least && got <= (int)most,
           "actor %u: reading inode %" PRIu64 " at %zu gives %d, not %zu to %zu", actor->number,
           contents->file.inode, offset, got, least, most);
    memset(bytes + got, 0, size - got);
    expect_bytes(actor, contents, offset, bytes, size);
    return got;
}

/* The sync flushes this head, and the read all the others, or waits for their eviction. */
void contents_settle(struct actor *actor, struct contents *contents)
{
    struct version found;
    int result = HEAD_LOST;

    log_debug("actor %u: settles inode %" PRIu64, actor->number, contents->file.inode);
    while (result == HEAD_LOST) {
        result = ask_access(actor_choose_head(actor), LOCAL_SYNC, (wire_access){contents->file});
        if (actor_lost(actor, result))
            continue;
        EXPECT(result == 0, "actor %u: a sync gives %d", actor->number, result);
        result = read_and_check(actor, contents, 0, CONTENTS_MAX, found.bytes);
    }
    found.size = result;
    /* The others' pieces, and so the size, may yet be lost. */
    while (contents->in_pieces && found.size &&
           !(owns(actor, contents, found.size - 1) && found.bytes[found.size - 1]))
        found.size--;
    contents->versions[0] = found;
    contents->version_count = 1;
    contents->unknown = false;
    memset(contents->unstable_since, 0, sizeof contents->unstable_since);
}

static void apply(struct version *version, const struct change *change)
{
    size_t offset = change->access.offset;

    if (change->kind == CHANGE_WRITE) {
        memcpy(version->bytes + offset, change->data, change->access.length);
        version->size = MAX(version->size, offset + change->access.length);
    } else if (change->kind == CHANGE_PUNCH) {
        memset(version->bytes + offset, 0, change->access.length);
    } else {
        memset(version->bytes + offset, 0, CONTENTS_MAX - offset);
        version->size = offset;
    }
}

static void note_synced(struct contents *contents, const struct machine *machine)
{
    if (!contents_certain(contents))
        return;
    contents->unstable_since[machine->number] = 0;
    machines_for_each (other) {
        if (contents->unstable_since[other->number])
            return;
    }
    contents->versions[0] = *latest(contents);
    contents->version_count = 1;
}

static void make_change(struct actor *actor, struct contents *contents, struct change *change)
{
    struct machine *machine = actor->machine;
    bool stable = change->kind != CHANGE_WRITE || change->access.flags & WRITE_STABLE;
    uint64_t began = world.now;
    int result =
        change->kind == CHANGE_WRITE
            ? ask_write(machine, change->access, change->data)
            : ask_access(machine, change->kind == CHANGE_PUNCH ? LOCAL_PUNCH : LOCAL_RESIZE, change->access);

    contents->unknown |= actor_lost(actor, result);
    EXPECT(result == 0 || result == HEAD_LOST, "actor %u: a change of kind %d gives %d", actor->number,
           change->kind, result);
    if (stable && result == 0) {
        for (unsigned i = 0; i < contents->version_count; i++)
            apply(&contents->versions[i], change);
        note_synced(contents, machine);
        return;
    }
    latest(contents)[1] = *latest(contents);
    contents->version_count++;
    apply(latest(contents), change);
    if (!contents->unstable_since[machine->number])
        contents->unstable_since[machine->number] = began;
}

static size_t pick_offset(size_t most)
{
    size_t offset = pick(0, one_in(4) ? MIN(most, 1500) : most);

    return one_in(3) ? offset - offset % BLOCK_BYTES : offset;
}

static wire_access pick_range(const struct actor *actor, const struct contents *contents)
{
    if (contents->in_pieces)
        return (wire_access){contents->file,
                             (pick(0, CONTENTS_MAX / PIECE_BYTES / ACTORS - 1) * ACTORS + actor->number) *
                                 PIECE_BYTES,
                             PIECE_BYTES};
    size_t offset = pick_offset(CONTENTS_MAX - 1);
    size_t length = pick_offset(CONTENTS_MAX - offset);

    return (wire_access){contents->file, offset, MAX(length, 1)};
}

/* Whatever is called a hole must read as zeros. */
static void seek_data(struct actor *actor, struct contents *contents, size_t offset)
{
    static const uint8_t zeros[CONTENTS_MAX];
    wire_reply reply = {0};
    int result = ask(actor->machine, (wire_local){LOCAL_SEEK, .as.access = {contents->file, offset}}, &reply);

    if (actor_lost(actor, result))
        return;
    EXPECT(result == 0 || result == -ENXIO, "actor %u: a seek gives %d", actor->number, result);
    expect_bytes(actor, contents, offset, zeros, (result ? CONTENTS_MAX : reply.number) - offset);
}

void contents_step(struct actor *actor, struct contents *contents)
{
    struct change change = {.access = pick_range(actor, contents)};
    unsigned choice = pick(0, contents->in_pieces ? 8 : 11);

    if (contents->version_count == VERSIONS_MAX || contents->unknown)
        contents_settle(actor, contents);
    struct machine *machine = actor_choose_head(actor);

    log_debug("actor %u: step %u on inode %" PRIu64 ", %" PRIu64 "+%" PRIu64 ", through head %u",
              actor->number, choice, contents->file.inode, change.access.offset, change.access.length,
              machine->number);
    if (choice < 4) {
        read_and_check(actor, contents, change.access.offset, change.access.length, change.data);
    } else if (choice < 8) {
        uint64_t pattern = pick(0, UINT64_MAX);

        for (size_t i = 0; i < change.access.length; i++)
            change.data[i] = 1 + (pattern >> i % 56) % 255;
        change.access.flags = one_in(2) ? WRITE_STABLE : 0;
        make_change(actor, contents, &change);
    } else if (choice == 8) {
        int result = ask_access(machine, LOCAL_SYNC, change.access);

        EXPECT(actor_lost(actor, result) || result == 0, "actor %u: a sync gives %d", actor->number, result);
        if (result == 0)
            note_synced(contents, machine);
    } else if (choice == 9) {
        seek_data(actor, contents, change.access.offset);
    } else {
        change.kind = choice == 10 ? CHANGE_PUNCH : CHANGE_RESIZE;
        make_change(actor, contents, &change);
    }
}
