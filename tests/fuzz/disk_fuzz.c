/* Metadata that is wrong although its checksums are right: labels, seals, roots, journal batches and tree
 * nodes.
 *
 * A head in the simulator fills a small filesystem and loses its power. The input is a list of changes to
 * what it left. The head then starts, and reads and checks all that it can. It may refuse, answer with errors
 * or stop with a reason; it may not crash, spin, or touch memory or disk blocks that are not its own.
 */
#include <stdio.h>

#include "base/memory.h"
#include "fuzz.h"
#include "tests/sim/story.h"
#include "volume/format.h"

enum { FILES = 40 };

#define PATIENCE (20 * SECOND)

struct change {
    uint8_t structure;
    uint8_t offset[2];
    uint8_t bits;
};

/* Each copy of each stamped structure's first block. */
static struct block_header **headers;
static size_t header_count;

bool __real_block_header_valid(const struct block_header *header, size_t available, enum block_kind kind,
                               uint64_t filesystem);

/* As good as fixing each checksum, and then those of the pointers, parents and later batches that name it.
 */
bool __wrap_block_header_valid(const struct block_header *header, size_t available, enum block_kind kind,
                               uint64_t filesystem)
{
    if (header->size < sizeof *header || header->size > available)
        return __real_block_header_valid(header, available, kind, filesystem);

    struct block_header *repaired = memory_copy(header, header->size);

    repaired->checksum = checksum(&repaired->checksum + 1, repaired->size - sizeof repaired->checksum);

    bool valid = __real_block_header_valid(repaired, available, kind, filesystem);

    free(repaired);
    return valid;
}

/* Only the simulator calls that. Its assertions hold of what lernas wrote; here they would judge the
 * input. */
void __wrap_head_verify(const struct head *head)
{
}

static bool collect(const void *block, void *unused)
{
    const struct block_header *header = block;

    if (memcmp(header->magic, "LRNS", sizeof header->magic) == 0)
        APPEND(headers, header_count) = (struct block_header *)header;
    return false;
}

/* Copies are changed alike, since the checksum, which stays, tells which they are. */
static void make(const struct change *change)
{
    const struct block_header *chosen = headers[change->structure % header_count];
    size_t size = MAX(MIN(chosen->size, BLOCK_BYTES), sizeof *chosen) - sizeof chosen->checksum;
    size_t offset = sizeof chosen->checksum + (size_t)(change->offset[0] | change->offset[1] << 8) % size;

    for (size_t i = 0; i < header_count; i++)
        if (headers[i]->checksum == chosen->checksum)
            ((uint8_t *)headers[i])[offset] ^= change->bits;
}

static void give_up(void *unused)
{
    fuzz_pass();
}

static void halted(struct machine *machine)
{
    fuzz_pass();
}

static wire_handle root;

static void read_everything(struct machine *head)
{
    static char data[16 * BLOCK_BYTES];
    wire_reply listing = {0};

    ask_server(head, root, (wire_arguments){CALL_LIST, .as.listing = {0, WIRE_LIST_MAX}}, &listing);
    for (unsigned i = 0; i < COUNT(&listing, entries); i++) {
        wire_attributes found;

        if (ask_lookup(head, root, ITEMS(&listing, entries)[i].name, &found) == 0 && i % 4 == 0)
            ask_read(head, (wire_access){found.handle, 0, sizeof data}, data);
    }
}

static void try(const uint8_t *data, size_t size)
{
    struct machine *head = HEAD_AT(1);
    const char *report;

    for (size_t i = 0; i < size / sizeof(struct change); i++)
        make((const struct change *)data + i);
    world.on_halt = halted;
    schedule(PATIENCE, NULL, give_up, NULL);
    cluster_start(head);
    cluster_await(head, 0);
    read_everything(head);
    ask_check(head, &report);
}

static void fill(unsigned first)
{
    static char data[3 * BLOCK_BYTES] = "contents";

    for (unsigned i = first; i < first + FILES; i++) {
        wire_handle file;
        char name[200];

        snprintf(name, sizeof name, "%0*u", (int)(i * 2), i);
        EXPECT_RESULT(ask_create(HEAD_AT(1), root, name, (i % 5 ? S_IFREG : S_IFDIR) | 0777, &file), 0);
        if (i % 5)
            EXPECT_RESULT(
                ask_write(HEAD_AT(1), (wire_access){file, 0, i % 2 ? 8 : sizeof data, WRITE_STABLE}, data),
                0);
    }
}

static void story(void *unused)
{
    root = cluster_up(1);
    fill(0);
    machine_crash(HEAD_AT(1), true);
    fiber_sleep(10 * SECOND);
    disks_garble(~0U, collect, NULL);
    for (unsigned i = 0; i < MIN(header_count, 256); i++)
        fuzz_seed(&(struct change){i, {60 + i % 32}, 1}, sizeof(struct change));
    fuzz_run_in_copies(try);
}

int main(int count, char **words)
{
    fuzz_init(count, words);
    return !world_run(1, story, NULL);
}
