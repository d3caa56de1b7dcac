/* disk-probe DEVICE take|die: takes a disk as head 1's lernasd would. To die, it starts to write a block of
 * the letter x, and ends without waiting for that. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/host.h"
#include "base/memory.h"
#include "base/platform.h"

static bool finished;
static int error;

static void ignore(struct disk_io *io, int result)
{
    (void)io, (void)result;
}

static void probe(void *argument)
{
    char **words = argument;
    struct disk *disk;

    if ((error = host_open_disk(words[1], &disk)) == 0 && (error = disk->take(disk, 1)) == 0 &&
        strcmp(words[2], "die") == 0) {
        struct iovec part = {memset(memory_aligned(4096), 'x', 4096), 4096};
        struct disk_io io = {.write = true, .size = 4096, .parts = &part, .part_count = 1, .done = ignore};

        disk->submit(disk, &io);
        fiber_sleep(SECOND);
        _exit(0);
    }
    finished = true;
}

int main(int argc, char **argv)
{
    if (argc != 3 || host_init(0))
        return 2;
    fiber_start(NULL, probe, argv);
    host_run(&finished);
    if (error)
        puts(strerrorname_np(-error));
    return error != 0;
}
