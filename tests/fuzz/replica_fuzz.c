/* A replica's receiver: any series of messages, as a peer in the wrong hands might send. It must end, no head
 * may stop, the replica must be as it was unless the transfer has succeeded, and the filesystem must check
 * clean. */
#include "fuzz.h"
#include "tests/sites/churn.h"

static struct bytes recorded;
static const uint8_t *input;
static size_t input_size;

/* An input is each message after its size. */
static void record(struct bytes *message)
{
    bytes_append(&recorded, &(uint32_t){message->size}, sizeof(uint32_t));
    bytes_append(&recorded, message->data, message->size);
}

static int play(struct transfer_end *end, struct bytes *message)
{
    uint32_t size;

    if (input_size < sizeof size)
        return -ECONNRESET;
    memcpy(&size, input, sizeof size);
    size = MIN(size, input_size - sizeof size);
    message->size = 0;
    bytes_append(message, input + sizeof size, size);
    input += sizeof size + size;
    input_size -= sizeof size + size;
    return 0;
}

static int swallow(struct transfer_end *end, const void *message, size_t size)
{
    return 0;
}

static void try(const uint8_t *data, size_t size)
{
    struct site target = site_new("copy", NULL, false);
    const char *before = published_in("copy");

    input = data;
    input_size = size;
    target.end.receive = play;
    target.end.send = swallow;
    if (transfer_pull(&target.end, 1, &(uint64_t){0})) {
        EXPECT_TEXT(published_in("copy"), before);
        expect_same_trees(snapshot_of("data", before), root_of("copy"));
    }
    expect_clean_check(HEAD_AT(1));
}

/* The seed is a true transfer, taken by a second replica that holds the same base. */
static void story(void *unused)
{
    struct bytes cloning = {0};

    cluster_up(2);
    make_replica("copy");
    churn("data", 30);
    EXPECT_RESULT(pull("data", "copy", &(struct wire){0}), 0);
    bytes_print(&cloning, ", 'name': '%s', 'new_share': 'twin'", published_in("copy"));
    insist_admin("snapshot-clone", "copy", (char *)cloning.data);
    ADMIN(HEAD_AT(1), "{'do': 'replica-adopt', 'share': 'twin', 'keep': '%s'}", published_in("copy"));
    churn("data", 30);
    EXPECT_RESULT(pull("data", "twin", &(struct wire){.meddle = record}), 0);
    fuzz_seed(recorded.data, recorded.size);
    fuzz_run_in_copies(try);
}

int main(int count, char **words)
{
    fuzz_init(count, words);
    return !world_run(1, story, NULL);
}
