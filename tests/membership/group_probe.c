/* group-probe: joins a corosync group, and prints a line for each event.
 * Each line of its input, "COUNT BYTES", has it send that many messages of that size. */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/macros.h"
#include "base/memory.h"
#include "membership/corosync.h"

static void print_view(void *context, const struct group_view *view)
{
    printf("{\"view\": [%" PRIu64 ", %" PRIu64 "], \"quorate\": %s, \"voters\": %u, \"heads\": [", view->ring,
           view->change, view->quorate ? "true" : "false", view->voters);
    for (unsigned i = 0; i < view->count; i++)
        printf("%s%u", i ? ", " : "", view->heads[i].number);
    printf("]}\n");
}

/* A message is a run of consecutive words that starts at its serial number. */
static void print_message(void *context, struct head_id sender, const void *data, size_t size)
{
    const uint32_t *words = data;
    bool whole = true;

    for (size_t i = 0; i < size / sizeof(*words); i++)
        whole &= words[i] == words[0] + i;
    printf("{\"from\": %u, \"serial\": %u, \"size\": %zu, \"whole\": %s}\n", sender.number, words[0], size,
           whole ? "true" : "false");
}

static bool obey(struct group *group)
{
    static uint32_t serial;
    size_t count, size;

    if (scanf("%zu %zu", &count, &size) != 2)
        return false;

    uint32_t *words = memory_new(size);

    for (; count; count--, serial++) {
        for (uint32_t i = 0; i < size / sizeof(*words); i++)
            words[i] = serial + i;
        group->send(group, words, size);
    }
    free(words);
    return true;
}

int main(void)
{
    static const struct group_events events = {print_view, print_message};
    struct group *group;
    int error = -EAGAIN;

    setvbuf(stdin, NULL, _IONBF, 0);
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (int tries = 0; error && tries < 600; tries++)
        if ((error = corosync_group_open("probe", &group)))
            usleep(50000);
    if (!error)
        group->join(group, &events, NULL);
    while (!error) {
        struct pollfd watched[] = {{STDIN_FILENO, POLLIN}, {corosync_group_descriptor(group), POLLIN}};

        poll(watched, COUNT_OF(watched), -1);
        if (watched[0].revents && !obey(group))
            return 0;
        if (watched[1].revents)
            error = corosync_group_dispatch(group);
    }
    printf("{\"error\": \"%s\"}\n", strerrorname_np(-error));
    return 1;
}
