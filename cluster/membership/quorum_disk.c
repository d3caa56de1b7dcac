#include "membership/quorum_disk.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <isa-l/crc64.h>
#include <linux/cdrom.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/macros.h"
#include "base/memory.h"
#include "membership/message.h"

#define AREA_OFFSET MIB
#define SLOT_MAGIC UINT64_C(0x31656974736e726c) /* "lrnstie1" */

enum { BLOCK_BYTES = 4096, LABEL_BLOCK = 0, BID_BLOCKS = 0, MARK_BLOCKS = HEAD_MAX, READ_TRIES = 5 };

/* Little-endian. */
struct slot {
    uint64_t checksum; /* of the rest */
    uint64_t magic;
    uint64_t label;
    uint64_t block;
    char content[96]; /* XDR */
};

_Static_assert(sizeof(struct slot) == 128, "a slot has no padding, and fits in a sector");

struct quorum_disk {
    char *path;
    int descriptor;
    struct quorum_label label;
    struct head_id self;
    char *blocks; /* room for one block of each head */
};

static uint64_t checksum_of(const struct slot *slot)
{
    return htole64(crc64_ecma_refl(0, (const void *)&slot->magic, sizeof(*slot) - sizeof(slot->checksum)));
}

static int transferred(ssize_t result, size_t size)
{
    if (result < 0)
        return -errno;
    return (size_t)result == size ? 0 : -EIO;
}

static off_t offset_of(unsigned block)
{
    return (off_t)(AREA_OFFSET + (uint64_t)block * BLOCK_BYTES);
}

static int write_slot(struct quorum_disk *disk, unsigned block, xdrproc_t type, const void *value)
{
    struct slot *slot = memset(disk->blocks, 0, BLOCK_BYTES);
    size_t size;
    void *content = message_encode(type, value, &size);

    *slot = (struct slot){0, htole64(SLOT_MAGIC), htole64(disk->label.value), htole64(block), {0}};
    memcpy(slot->content, content, size);
    free(content);
    slot->checksum = checksum_of(slot);
    return transferred(pwrite(disk->descriptor, slot, BLOCK_BYTES, offset_of(block)), BLOCK_BYTES);
}

static const struct slot *slot_at(const struct quorum_disk *disk, unsigned index)
{
    return (const void *)(disk->blocks + (size_t)index * BLOCK_BYTES);
}

static bool is_written(const struct quorum_disk *disk, const struct slot *slot)
{
    return le64toh(slot->magic) == SLOT_MAGIC && le64toh(slot->label) == disk->label.value;
}

/* A file that stands in for a disk can show half of a write in progress, so a bad slot is read again. */
static int read_slots(struct quorum_disk *disk, unsigned first, unsigned count)
{
    size_t size = (size_t)count * BLOCK_BYTES;
    int error = -EBADMSG;

    for (int tries = 0; tries < READ_TRIES && error == -EBADMSG; tries++) {
        error = transferred(pread(disk->descriptor, disk->blocks, size, offset_of(first)), size);
        for (unsigned i = 0; i < count && !error; i++) {
            const struct slot *slot = slot_at(disk, i);

            if (is_written(disk, slot) &&
                (slot->checksum != checksum_of(slot) || le64toh(slot->block) != first + i))
                error = -EBADMSG;
        }
    }
    return error;
}

static int check_label(struct quorum_disk *disk)
{
    int error = read_slots(disk, LABEL_BLOCK, 1);

    if (error)
        return error;
    return is_written(disk, slot_at(disk, 0)) ? 0 : -ENODEV;
}

/* The label is checked first: a path that now leads to another disk must not be written to. */
static int exchange(struct quorum_disk *disk, unsigned base, xdrproc_t type, const void *own, void *all,
                    size_t size)
{
    int error = check_label(disk);

    if (!error)
        error = write_slot(disk, base + disk->self.number, type, own);
    if (!error)
        error = read_slots(disk, base + 1, HEAD_MAX);
    memset(all, 0, (HEAD_MAX + 1) * size);
    for (unsigned head = 1; head <= HEAD_MAX && !error; head++) {
        const struct slot *slot = slot_at(disk, head - 1);

        if (is_written(disk, slot) &&
            !message_decode(type, slot->content, sizeof(slot->content), (char *)all + head * size))
            error = -EBADMSG;
    }
    return error;
}

int quorum_disk_exchange_bids(struct quorum_disk *disk, const vote_bid *own, vote_bid bids[HEAD_MAX + 1])
{
    return exchange(disk, BID_BLOCKS, WIRE_CODEC(vote_bid), own, bids, sizeof(*bids));
}

/* Heads that have left the cluster may still have marks here, but older ones. */
int quorum_disk_exchange_marks(struct quorum_disk *disk, const ledger_mark *own, ledger_mark *other)
{
    ledger_mark marks[HEAD_MAX + 1];
    int error = exchange(disk, MARK_BLOCKS, WIRE_CODEC(ledger_mark), own, marks, sizeof(*marks));

    *other = (ledger_mark){0};
    for (unsigned head = 1; head <= HEAD_MAX; head++) {
        uint64_t promised = MAX(other->promised, marks[head].promised);

        if (head == disk->self.number)
            continue;
        if (marks[head].accepted > other->accepted)
            *other = marks[head];
        other->promised = promised;
    }
    return error;
}

/* NULL, with errno set, on failure. */
static struct quorum_disk *open_disk(const char *path, int access, struct quorum_label label,
                                     struct head_id self)
{
    int descriptor = open(path, access | O_DIRECT | O_DSYNC | O_CLOEXEC);

    if (descriptor < 0)
        return NULL;

    struct quorum_disk disk = {memory_copy(path, strlen(path) + 1), descriptor, label, self,
                               memory_aligned((size_t)HEAD_MAX * BLOCK_BYTES)};

    return memory_copy(&disk, sizeof(disk));
}

void quorum_disk_close(struct quorum_disk *disk)
{
    if (!disk)
        return;
    close(disk->descriptor);
    free(disk->blocks);
    free(disk->path);
    free(disk);
}

const char *quorum_disk_path(const struct quorum_disk *disk)
{
    return disk->path;
}

int quorum_disk_label(const char *path, struct quorum_label label)
{
    struct quorum_disk *disk = open_disk(path, O_RDWR, label, (struct head_id){0});

    if (!disk)
        return -errno;

    int error = write_slot(disk, LABEL_BLOCK, WIRE_CODEC(uint64_t), &label.value);

    quorum_disk_close(disk);
    return error;
}

/* The kernel logs an error for each read of an empty drive. */
static bool is_optical(const struct quorum_disk *disk)
{
    return ioctl(disk->descriptor, CDROM_GET_CAPABILITY, 0) >= 0;
}

/* Read-only, because udev probes a disk again each time that a writer closes it. */
static bool has_label(const char *path, struct quorum_label label)
{
    struct quorum_disk *disk = open_disk(path, O_RDONLY | O_NONBLOCK, label, (struct head_id){0});
    bool found = disk && !is_optical(disk) && check_label(disk) == 0;

    quorum_disk_close(disk);
    return found;
}

int quorum_disk_find(const char *const *patterns, size_t pattern_count, struct quorum_label label,
                     struct head_id self, struct quorum_disk **disk)
{
    *disk = NULL;
    for (size_t i = 0; i < pattern_count && !*disk; i++) {
        glob_t paths = {0};

        (void)glob(patterns[i], 0, NULL, &paths);
        for (size_t j = 0; j < paths.gl_pathc && !*disk; j++)
            if (has_label(paths.gl_pathv[j], label))
                *disk = open_disk(paths.gl_pathv[j], O_RDWR, label, self);
        globfree(&paths);
    }
    return *disk ? 0 : -ENODEV;
}
