/* The program that keeps an archive. */
#include "world.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

struct object {
    struct list_link link;
    char *name;
    struct bytes bytes;
};

struct program {
    struct child child;
    struct object *written;
    struct bytes output;
    size_t taken;
    bool fails;
};

struct world_archive world_archive;
static struct list objects;

static int take_input(struct child *child, const void *data, size_t size)
{
    struct program *program = CONTAINER_OF(child, struct program, child);

    fiber_sleep(pick(0, MILLISECOND));
    if (program->written)
        bytes_append(&program->written->bytes, data, size);
    return program->written ? 0 : -EIO;
}

static ssize_t give_output(struct child *child, void *data, size_t size)
{
    struct program *program = CONTAINER_OF(child, struct program, child);

    fiber_sleep(pick(0, MILLISECOND));
    size = MIN(size, program->output.size - program->taken);
    if (size)
        memcpy(data, program->output.data + program->taken, size);
    program->taken += size;
    return size;
}

static int finish(struct child *child)
{
    return CONTAINER_OF(child, struct program, child)->fails ? -EIO : 0;
}

static void visit(struct program *program, struct object *object, const char *verb, const char *name)
{
    if (strcmp(verb, "list") == 0)
        bytes_print(&program->output, "%s\n", object->name);
    if (!name || strcmp(name, object->name) != 0)
        return;
    EXPECT(strcmp(verb, "put") != 0, "an object is written twice");
    if (strcmp(verb, "delete") == 0) {
        list_remove(&objects, &object->link);
        return;
    }
    bytes_append(&program->output, object->bytes.data, object->bytes.size);
    if (world_archive.garbling && object->bytes.size)
        program->output.data[pick(0, object->bytes.size - 1)] ^= 1;
    program->fails = false;
    world_archive.gets++;
}

static int spawn(struct platform *platform, const char *const *arguments, bool takes_input,
                 uint64_t patience_ns, struct child **child)
{
    struct program *program = memory_new(sizeof *program);
    bool is_directory = *arguments[0] != '/';
    const char *verb = arguments[1 + is_directory];
    const char *name = arguments[3 + is_directory];

    bool absent = world_archive.absent || world_archive.delay_ns > patience_ns;

    fiber_sleep(MIN(world_archive.delay_ns, patience_ns) + pick(0, 20) * MILLISECOND);
    program->child = (struct child){take_input, give_output, finish};
    program->fails = absent || strcmp(verb, "get") == 0;
    *child = &program->child;
    if (absent)
        return 0;
    list_for_each (struct object, object, &objects, link)
        visit(program, object, verb, name);
    if (takes_input) {
        program->written = memory_copy(&(struct object){.name = strdup(name)}, sizeof(struct object));
        list_append(&objects, &program->written->link);
    }
    world_archive.objects = objects.count;
    return 0;
}

void archive_attach(struct machine *machine)
{
    machine->platform.spawn = spawn;
}
