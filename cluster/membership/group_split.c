#include "membership/group_split.h"

#include <assert.h>

#include "base/bytes.h"
#include "base/macros.h"
#include "base/memory.h"

struct split;

struct part {
    struct group group;
    struct split *split;
    const struct group_events *events;
    void *context;
};

struct split {
    struct group *whole;
    unsigned count;
    unsigned joined;
    struct part parts[GROUP_PARTS_MAX];
};

static void show_view(void *context, const struct group_view *view)
{
    const struct split *split = context;

    for (const struct part *part = split->parts; part < split->parts + split->count; part++)
        part->events->view(part->context, view);
}

/* A message ends with the number of its part. One for a part that a later release has added is passed over.
 */
static void deliver(void *context, struct head_id sender, const void *data, size_t size)
{
    const struct split *split = context;
    unsigned index = size ? ((const uint8_t *)data)[size - 1] : GROUP_PARTS_MAX;

    if (index < split->count)
        split->parts[index].events->message(split->parts[index].context, sender, data, size - 1);
}

static void join_part(struct group *group, const struct group_events *events, void *context)
{
    static const struct group_events split_events = {show_view, deliver};
    struct part *part = CONTAINER_OF(group, struct part, group);

    part->events = events;
    part->context = context;
    if (++part->split->joined == part->split->count)
        part->split->whole->join(part->split->whole, &split_events, part->split);
}

static void send_part(struct group *group, const void *data, size_t size)
{
    struct part *part = CONTAINER_OF(group, struct part, group);
    struct bytes message = {0};

    bytes_append(&message, data, size);
    bytes_append(&message, &(uint8_t){(uint8_t)(part - part->split->parts)}, 1);
    part->split->whole->send(part->split->whole, message.data, message.size);
    bytes_free(&message);
}

void group_split(struct group *whole, struct group **parts, unsigned count)
{
    struct split *split = memory_new(sizeof *split);

    assert(count <= GROUP_PARTS_MAX);
    split->whole = whole;
    split->count = count;
    for (unsigned i = 0; i < count; i++) {
        split->parts[i] = (struct part){.group = {join_part, send_part}, .split = split};
        parts[i] = &split->parts[i].group;
    }
}
