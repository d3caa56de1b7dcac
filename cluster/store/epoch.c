#include "store/epoch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/bitmap.h"
#include "base/memory.h"

/* An epoch's low bits are its head, so no two heads choose the same one. */
enum { EPOCH_STEP = 256 };
enum { CLAIMS_BYTES = HEAD_MAX * BLOCK_BYTES };

struct claims {
    uint64_t highest;
    bool made[HEAD_MAX + 1];
    uint64_t latest[HEAD_MAX + 1]; /* no root of that head is of a later epoch */
};

struct root *root_new(struct volume *volume)
{
    return memset(memory_for_reading(volume->geometry.root_bytes), 0, sizeof(struct root));
}

static uint64_t root_offset(struct volume *volume, struct head_id head, unsigned slot)
{
    return control_offset(&volume->geometry, CONTROL_ROOTS, head) + slot * volume->geometry.root_bytes;
}

static uint64_t claims_offset(struct volume *volume)
{
    return control_offset(&volume->geometry, CONTROL_CLAIM, (struct head_id){1});
}

static size_t padded(size_t size)
{
    return divide_up(size, BLOCK_BYTES) * BLOCK_BYTES;
}

static int control_read(struct volume *volume, unsigned copy, uint64_t offset, void *data, size_t size)
{
    struct transfer transfer = {0};

    volume_control_io(volume, &transfer, DISK_READ, volume->disk_table.control[copy], offset, data,
                      padded(size));
    return transfer_wait(&transfer);
}

int epoch_write_root(struct epoch *epoch, struct root *root)
{
    unsigned slot = epoch->next_slot;
    struct transfer transfer = {0};

    root->header = (struct block_header){.kind = BLOCK_ROOT,
                                         .filesystem = epoch->volume->id,
                                         .address = epoch->head.number,
                                         .epoch = epoch->number,
                                         .size = (uint32_t)root_size(root)};
    root->generation = ++epoch->generation;
    memset((uint8_t *)root + root_size(root), 0, padded(root_size(root)) - root_size(root));
    block_header_finish(&root->header);
    epoch->next_slot = !slot;
    volume_control_write(epoch->volume, &transfer, root_offset(epoch->volume, epoch->head, slot), root,
                         padded(root_size(root)));
    return transfer_wait(&transfer);
}

int epoch_format(struct volume *volume, struct features features)
{
    struct epoch epoch = {.volume = volume, .head = {1}};
    struct root *root = root_new(volume);

    root->next_chunk = 1;
    root->features = features;
    int error = epoch_write_root(&epoch, root);

    free(root);
    return error;
}

static struct block_header *marker_new(const struct epoch *epoch, enum block_kind kind)
{
    struct block_header *marker = memory_aligned(BLOCK_BYTES);

    *marker = (struct block_header){.kind = (uint16_t)kind,
                                    .filesystem = epoch->volume->id,
                                    .address = epoch->head.number,
                                    .epoch = epoch->number,
                                    .size = sizeof *marker};
    block_header_finish(marker);
    return marker;
}

static void start_marker(const struct epoch *epoch, struct transfer *transfer, enum control_part part,
                         struct head_id head, struct block_header *marker)
{
    volume_control_write(epoch->volume, transfer, control_offset(&epoch->volume->geometry, part, head),
                         marker, BLOCK_BYTES);
}

/* Reads this head's seal from each copy in turn into one array. Returns a bit for each copy that was read. */
static unsigned read_seal_copies(struct volume *volume, struct head_id head, uint8_t *blocks)
{
    struct transfer transfers[CONTROL_COPIES_MAX] = {0};
    unsigned read = 0;

    for (size_t copy = 0; copy < CONTROL_COPIES_MAX; copy++) {
        if (!volume->disk_table.control[copy].state)
            continue;
        read |= 1U << copy;
        volume_control_io(volume, &transfers[copy], DISK_READ_SURELY, volume->disk_table.control[copy],
                          control_offset(&volume->geometry, CONTROL_SEAL, head), blocks + copy * BLOCK_BYTES,
                          BLOCK_BYTES);
    }
    for (unsigned copy = 0; copy < CONTROL_COPIES_MAX; copy++) {
        if (transfer_wait(&transfers[copy]))
            read &= ~(1U << copy);
    }
    return read;
}

/* Even a damaged claim, or one that another head has written over, shows that the head was here; but not
 * when. */
static void note_claim(struct claims *claims, size_t head, const struct block_header *claim,
                       uint64_t filesystem)
{
    bool valid = block_header_valid(claim, BLOCK_BYTES, BLOCK_CLAIM, filesystem);

    if (memcmp(claim, &(struct block_header){0}, sizeof *claim) == 0)
        return;
    claims->made[head] = true;
    claims->latest[head] = valid && claim->address == head ? MAX(claims->latest[head], claim->epoch) : NEVER;
    if (valid)
        claims->highest = MAX(claims->highest, claim->epoch);
}

/* One readable copy of a claim or a root is enough: its writer went on only after writing it to all
 * copies. */
static int read_claims(struct volume *volume, struct claims *claims)
{
    uint8_t *blocks = memory_for_reading(CLAIMS_BYTES);
    const uint64_t every_head = (UINT64_C(1) << HEAD_MAX) - 1;
    uint64_t read = 0;

    for (unsigned copy = 0; copy < CONTROL_COPIES_MAX; copy++) {
        volume_control_read(volume, volume->disk_table.control[copy], claims_offset(volume), blocks,
                            CLAIMS_BYTES);
        for (size_t i = 0; i < HEAD_MAX; i++) {
            const struct block_header *claim = (const void *)(blocks + i * BLOCK_BYTES);

            if (block_unread(claim))
                continue;
            read |= UINT64_C(1) << i;
            note_claim(claims, i + 1, claim, volume->id);
        }
    }
    free(blocks);
    return read == every_head ? 0 : -EIO;
}

static int read_seals(const struct epoch *epoch)
{
    struct volume *volume = epoch->volume;
    uint8_t blocks[CONTROL_COPIES_MAX * BLOCK_BYTES] __attribute__((aligned(sizeof(uint64_t))));
    unsigned read = read_seal_copies(volume, epoch->head, blocks);
    int error = 0;

    for (size_t copy = 0; copy < CONTROL_COPIES_MAX && error != -ESTALE; copy++) {
        const struct block_header *seal = (const void *)(blocks + copy * BLOCK_BYTES);

        if (read >> copy & 1) {
            if (!block_header_valid(seal, BLOCK_BYTES, BLOCK_OPEN, volume->id) ||
                seal->epoch != epoch->number)
                error = -ESTALE;
        } else if (volume->disk_table.control[copy].state) {
            error = -EIO;
        }
    }
    return error;
}

/* All seals must be read under one generation of the disk table, so a change of it starts the reading
 * again. */
int epoch_confirm(const struct epoch *epoch)
{
    for (;;) {
        uint64_t generation = disk_table_generation(&epoch->volume->disk_table);
        int error = read_seals(epoch);

        if (error == -ESTALE || generation == disk_table_generation(&epoch->volume->disk_table))
            return error;
    }
}

/* Other heads' claims are not carried over: the copy counts only once it has a root of this epoch, which is
 * newer than any of theirs, and a write that landed late could hide a claim that they make afterwards. */
int epoch_prepare_copy(const struct epoch *epoch, struct control_copy copy)
{
    struct volume *volume = epoch->volume;
    struct block_header *claim = marker_new(epoch, BLOCK_CLAIM);
    struct block_header *open = marker_new(epoch, BLOCK_OPEN);
    struct transfer transfer = {0};

    volume_control_renew_copy(volume, copy, claims_offset(volume), CLAIMS_BYTES, claim);
    volume_control_io(volume, &transfer, DISK_WRITE, copy,
                      control_offset(&volume->geometry, CONTROL_CLAIM, epoch->head), claim, BLOCK_BYTES);
    volume_control_io(volume, &transfer, DISK_WRITE, copy,
                      control_offset(&volume->geometry, CONTROL_SEAL, epoch->head), open, BLOCK_BYTES);
    int error = transfer_wait(&transfer);

    free(claim);
    free(open);
    if (error)
        return error;
    return bitmap_test(transfer.missed, copy.disk) ? -ENODEV : 0;
}

int epoch_renew_claims(const struct epoch *epoch)
{
    struct block_header *claim = marker_new(epoch, BLOCK_CLAIM);
    struct transfer transfer = {0};

    start_marker(epoch, &transfer, CONTROL_CLAIM, epoch->head, claim);
    int error = transfer_wait(&transfer);

    volume_control_renew(epoch->volume, claims_offset(epoch->volume), CLAIMS_BYTES, claim);
    free(claim);
    return error;
}

void epoch_renew_spare_roots(struct volume *volume, struct head_id head)
{
    for (unsigned slot = 0; slot < 2; slot++)
        volume_control_renew_spares(volume, root_offset(volume, head, slot));
}

struct head_id epoch_find_bad_roots(struct volume *volume)
{
    struct claims claims = {.made[1] = true};

    read_claims(volume, &claims);
    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        for (unsigned slot = 0; claims.made[head.number] && slot < 2; slot++) {
            if (!volume_control_readable(volume, root_offset(volume, head, slot)))
                return head;
        }
    }
    return (struct head_id){0};
}

static int write_claim(const struct epoch *epoch)
{
    struct block_header *claim = marker_new(epoch, BLOCK_CLAIM);
    struct block_header *open = marker_new(epoch, BLOCK_OPEN);
    struct transfer transfer = {0};

    start_marker(epoch, &transfer, CONTROL_CLAIM, epoch->head, claim);
    start_marker(epoch, &transfer, CONTROL_SEAL, epoch->head, open);
    int error = transfer_wait(&transfer);

    free(claim);
    free(open);
    return error;
}

static int seal_others(const struct epoch *epoch, const struct claims *claims)
{
    struct block_header *seal = marker_new(epoch, BLOCK_SEAL);
    struct transfer transfer = {0};

    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        if (claims->made[head.number] && !head_id_equal(head, epoch->head))
            start_marker(epoch, &transfer, CONTROL_SEAL, head, seal);
    }
    int error = transfer_wait(&transfer);

    free(seal);
    return error;
}

bool root_valid(const struct volume *volume, const struct root *root, size_t available)
{
    return available >= sizeof *root &&
           block_header_valid(&root->header, available, BLOCK_ROOT, volume->id) &&
           root->header.size == root_size(root);
}

/* One copy of one of a head's two roots. */
struct root_read {
    struct volume *volume;
    struct head_id head;
    unsigned slot;
    unsigned copy;
    bool readable;
    struct root *root; /* NULL unless it is valid */
};

enum { READS_OF_A_HEAD = 2 * CONTROL_COPIES_MAX };

static void read_root(void *argument)
{
    struct root_read *read = argument;
    struct volume *volume = read->volume;
    uint64_t offset = root_offset(volume, read->head, read->slot);
    struct root *root = memory_aligned(BLOCK_BYTES);
    size_t size = BLOCK_BYTES;
    int error = control_read(volume, read->copy, offset, root, size);

    if (!error && root->header.size > size && root->header.size <= volume->geometry.root_bytes) {
        size = root->header.size;
        free(root);
        root = memory_aligned(size);
        error = control_read(volume, read->copy, offset, root, size);
    }
    read->readable = !error;
    if (!error && root_valid(volume, root, size) && root->header.address == read->head.number)
        read->root = root;
    else
        free(root);
}

/* All at once. Free the result, and its roots. */
static struct root_read *read_roots(struct volume *volume, const struct claims *claims)
{
    struct root_read *reads = memory_new((size_t)(HEAD_MAX + 1) * READS_OF_A_HEAD * sizeof *reads);
    struct wait_group fibers = {0};

    for (unsigned i = READS_OF_A_HEAD; i < (HEAD_MAX + 1) * READS_OF_A_HEAD; i++) {
        reads[i] = (struct root_read){
            .volume = volume, .head = {i / READS_OF_A_HEAD}, .slot = i % 2, .copy = i % READS_OF_A_HEAD / 2};
        if (claims->made[reads[i].head.number])
            fiber_start(&fibers, read_root, &reads[i]);
    }
    wait_group_wait(&fibers);
    return reads;
}

static bool root_newer(const struct root *root, const struct root *than)
{
    return root->header.epoch > than->header.epoch ||
           (root->header.epoch == than->header.epoch && root->generation > than->generation);
}

/* Only its own head may rewrite a root slot, so a slot can stay unreadable for long. That is an error only if
 * it could hold the newest root. */
static int read_newest_root(struct epoch *epoch, const struct claims *claims, struct root *newest)
{
    struct root_read *reads = read_roots(epoch->volume, claims);
    bool any_unread = false;
    uint64_t latest_unread = 0;

    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        struct root best = {0};
        unsigned failed[2] = {0};

        for (size_t i = 0; claims->made[head.number] && i < READS_OF_A_HEAD; i++) {
            const struct root_read *read = &reads[(size_t)head.number * READS_OF_A_HEAD + i];

            if (!read->readable)
                failed[read->slot]++;
            if (read->root && root_newer(read->root, &best)) {
                best = *read->root;
                if (head_id_equal(head, epoch->head))
                    epoch->next_slot = !read->slot;
                if (root_newer(read->root, newest))
                    memcpy(newest, read->root, root_size(read->root));
            }
            free(read->root);
        }
        if (MAX(failed[0], failed[1]) == CONTROL_COPIES_MAX) {
            any_unread = true;
            latest_unread = MAX(latest_unread, MAX(claims->latest[head.number], best.header.epoch));
        }
    }
    free(reads);
    if (any_unread && latest_unread >= newest->header.epoch)
        return -EIO;
    return newest->generation ? 0 : -EBADMSG;
}

bool epoch_superseded(struct volume *volume, struct head_id head)
{
    struct claims claims = {.made[1] = true};
    struct root *root = root_new(volume);
    bool read = read_claims(volume, &claims) == 0;

    /* Its own slots may be the ones that cannot be read. A claim of its own tells what they could hold. */
    uint64_t own_latest = claims.latest[head.number];

    claims.made[head.number] = own_latest == NEVER;
    read = read && read_newest_root(&(struct epoch){.volume = volume}, &claims, root) == 0;
    bool superseded = read && root->header.address != head.number &&
                      (own_latest == NEVER || own_latest < root->header.epoch);

    free(root);
    return superseded;
}

int epoch_begin(struct epoch *epoch, struct volume *volume, struct head_id head, struct root **adopted)
{
    /* The first root lies in the slots of head 1. */
    struct claims claims = {.made[1] = true};
    struct root *root = root_new(volume);
    uint64_t generation = disk_table_generation(&volume->disk_table);

    *epoch = (struct epoch){.volume = volume, .head = head};
    int error = read_claims(volume, &claims);

    /* If the highest claim is damaged, the newest root still gives a lower bound for the epoch. */
    if (!error)
        error = read_newest_root(epoch, &claims, root);
    epoch->number = (MAX(claims.highest, root->header.epoch) / EPOCH_STEP + 1) * EPOCH_STEP + head.number;
    uint64_t own_latest = claims.latest[head.number];

    if (!error)
        error = write_claim(epoch);
    if (!error)
        error = read_claims(volume, &claims);
    claims.latest[head.number] = own_latest;
    if (!error)
        error = claims.highest > epoch->number ? -EAGAIN : seal_others(epoch, &claims);
    if (!error)
        error = read_newest_root(epoch, &claims, root);
    if (!error && root->header.epoch > epoch->number)
        error = -EAGAIN;
    if (!error && generation != disk_table_generation(&volume->disk_table) && epoch_confirm(epoch))
        error = -EAGAIN; /* EPOCH6 */
    if (error)
        free(root);
    else
        *adopted = root;
    return error;
}
