#include "aging.h"

#include "actors.h"

enum { FILES = 480, FILE_BYTES = 1900, LAYERS = 16 };
enum presence { PRESENT, UNKNOWN, REMOVED };

static wire_handle directory;
static wire_handle files[FILES];
static enum presence presence[FILES];
static bool converts;
static struct wait_group fibers;

void aging_plan(void)
{
    static const uint64_t node_bytes[] = {0, 1, 64 * KIB, 256 * KIB};

    world.node_bytes = node_bytes[pick(0, COUNT_OF(node_bytes) - 1)];
    world.eager = !one_in(3);
    world.format_1 = one_in(3);
    converts = world.format_1 && !one_in(4);
}

static const char *name_of(unsigned index)
{
    static char names[FILES][8];

    snprintf(names[index], sizeof names[index], "%u", index);
    return names[index];
}

static void fill(uint8_t data[FILE_BYTES], unsigned index)
{
    for (unsigned i = 0; i < FILE_BYTES; i++)
        data[i] = (index + i) % 255 + 1;
}

static void lay_files(void *first)
{
    uint8_t data[FILE_BYTES];

    for (unsigned i = (wire_handle *)first - files; i < FILES; i += LAYERS) {
        fill(data, i);
        EXPECT_RESULT(ask_create(HEAD_AT(1), directory, name_of(i), S_IFREG | DEFFILEMODE, &files[i]), 0);
        EXPECT_RESULT(ask_write(HEAD_AT(1), (wire_access){files[i], 0, sizeof data, WRITE_STABLE}, data), 0);
    }
}

void aging_prepare(wire_handle root)
{
    if (!one_in(4))
        return;
    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "old", S_IFDIR | ACCESSPERMS, &directory), 0);
    for (unsigned i = 0; i < LAYERS; i++)
        fiber_start(&fibers, lay_files, &files[i]);
    wait_group_wait(&fibers);
}

/* Nearly all go, so that their chunks are worth emptying. */
static void remove_files(void *first)
{
    struct actor remover = {.number = ACTORS};

    for (unsigned i = (wire_handle *)first - files; i < FILES && actors_busy(); i += LAYERS) {
        if (one_in(10))
            continue;
        int error = ask_remove(actor_choose_head(&remover), directory, name_of(i), 0);

        presence[i] = actor_lost(&remover, error) ? UNKNOWN : REMOVED;
        EXPECT(!error || presence[i] == UNKNOWN, "removing old file %u gives %d", i, error);
    }
}

static void convert(void *unused)
{
    struct actor administrator = {.number = ACTORS};
    int error;

    fiber_sleep(pick(0, 5000) * MILLISECOND);
    do
        error = ask_admin(actor_choose_head(&administrator), NULL,
                          "{'do': 'feature-enable', 'name': 'format-2'}");
    while (actor_lost(&administrator, error));
    EXPECT(!error, "the conversion gives %d", error);
}

static void check(void *unused)
{
    struct actor administrator = {.number = ACTORS};
    const char *report;

    while (fiber_sleep(pick(0, 3000) * MILLISECOND), actors_busy()) {
        int faults = ask_check(actor_choose_head(&administrator), &report);

        EXPECT(actor_lost(&administrator, faults) || !faults, "a check amid the work gives %d:\n%s", faults,
               report);
    }
}

void aging_start(bool checks)
{
    for (unsigned i = 0; directory.inode && i < LAYERS; i++)
        fiber_start(&fibers, remove_files, &files[i]);
    if (converts)
        fiber_start(&fibers, convert, NULL);
    if (checks && one_in(2))
        fiber_start(&fibers, check, NULL);
}

static void verify_file(struct actor *reader, unsigned index)
{
    uint8_t expected[FILE_BYTES];
    uint8_t data[FILE_BYTES];
    wire_attributes found;
    int result;

    do {
        struct machine *machine = actor_choose_head(reader);

        result = ask_lookup(machine, directory, name_of(index), &found);
        if (!result)
            result = ask_read(machine, (wire_access){found.handle, 0, sizeof data}, data);
    } while (actor_lost(reader, result));
    fill(expected, index);
    EXPECT(result == -ENOENT
               ? presence[index] != PRESENT
               : presence[index] != REMOVED && result == FILE_BYTES && !memcmp(data, expected, sizeof data),
           "old file %u gives %d, or other bytes", index, result);
}

/* True once a conversion has ended well. */
static bool is_converted(struct actor *administrator)
{
    json_t *answer;
    json_t *job;
    size_t index;
    int error = ask_admin(actor_choose_head(administrator), &answer, "{'do': 'job-list'}");
    bool running = actor_lost(administrator, error);

    json_array_foreach(json_object_get(running ? NULL : answer, "jobs"), index, job)
    {
        if (strcmp(text_in(job, "kind"), "convert") != 0)
            continue;
        running |= strcmp(text_in(job, "state"), "running") == 0;
        EXPECT(running || strcmp(text_in(job, "state"), "done") == 0, "the conversion has not succeeded");
    }
    return !running;
}

void aging_verify(void)
{
    struct actor reader = {.number = ACTORS};

    wait_group_wait(&fibers);
    for (unsigned i = 0; directory.inode && i < FILES; i++) {
        if (presence[i] != REMOVED || one_in(20))
            verify_file(&reader, i);
    }
    while (converts && !is_converted(&reader))
        fiber_sleep(100 * MILLISECOND);
}
