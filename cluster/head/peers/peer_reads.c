#include "head/peers/peer_reads.h"

#include <stdlib.h>

#include "base/memory.h"

/* Reads that are quicker than this leave little to gain, and may only have waited for a busy processor, of
 * which a peer's cache needs more than a disk. */
#define QUICK_DISK (2 * MILLISECOND)
/* Between two scouts for one file, and between any two. */
#define FILE_SCOUT_PAUSE (100 * MILLISECOND)
#define SCOUT_PAUSE (5 * MILLISECOND)

enum {
    ACCOUNT_COUNT = 1024,
    SAVINGS_MAX = 4, /* in reads from the disks: what a source that has lost the file may cost in all */
    DISTRUST = 50,   /* a source that never paid is not looked for again for so many times what it took */
    /* The disks may have become quick. They get one read after so many, and after as many times their own
     * latency. */
    RECHECK_AFTER = 32,
};

struct source {
    struct head_id head;
    uint64_t link_serial;
    uint64_t tag; /* of the file's pages there */
};

/* A file takes the place of any other whose tag has the same remainder. */
struct account {
    uint64_t tag;
    uint64_t disk_ns;  /* falls at once, but takes three slow reads in a row to pass QUICK_DISK */
    uint64_t saved_ns; /* 0: it has no source */
    struct source source;
    bool proven; /* the source has saved all that can be saved up */
    uint64_t measured_at;
    unsigned reads; /* from the source, since then */
    uint64_t scout_at;
};

struct scout {
    bool out;
    uint64_t tag;
    wire_handle file;
    struct wanted_block sample;
};

struct peer_reads {
    struct peer_caches *peers;
    struct account *accounts; /* NULL until a peer has offered its cache */
    struct scout scout;
    struct peer_read_counts counts;
};

struct peer_reads *peer_reads_new(struct peer_caches *peers)
{
    return memory_copy(&(struct peer_reads){.peers = peers}, sizeof(struct peer_reads));
}

const struct peer_read_counts *peer_reads_counts(const struct peer_reads *reads)
{
    return &reads->counts;
}

static struct account *find_account(const struct peer_reads *reads, uint64_t tag)
{
    struct account *account = reads->accounts ? &reads->accounts[tag % ACCOUNT_COUNT] : NULL;

    return account && account->tag == tag ? account : NULL;
}

/* A read that still needs the disks for one block has saved nothing. */
static void book(struct account *account, bool all_found, uint64_t took_ns)
{
    uint64_t credit = account->saved_ns + (all_found ? account->disk_ns : 0);

    account->saved_ns = MIN(credit - MIN(credit, took_ns), SAVINGS_MAX * account->disk_ns);
    account->proven |= account->saved_ns == SAVINGS_MAX * account->disk_ns;
    if (!account->saved_ns && !account->proven)
        account->scout_at = MAX(account->scout_at, clock_now() + DISTRUST * took_ns);
}

bool peer_reads_worthwhile(struct peer_reads *reads, uint64_t tag)
{
    struct account *account = find_account(reads, tag);

    if (!account || !account->saved_ns || account->disk_ns <= QUICK_DISK)
        return false;
    if (++account->reads <= RECHECK_AFTER ||
        clock_now() - account->measured_at < RECHECK_AFTER * account->disk_ns)
        return true;
    account->reads = 0;
    return false;
}

void peer_reads_fetch(struct peer_reads *reads, uint64_t tag, struct wanted_block *blocks, size_t count)
{
    struct account *account = find_account(reads, tag);
    struct source source = account->source;
    struct peer_link *link = peer_link_find(reads->peers, source.head, source.link_serial);
    uint64_t began = clock_now();
    size_t found = 0;

    if (!link) {
        account->saved_ns = 0;
        return;
    }
    peer_link_release(reads->peers, link,
                      remote_cache_read(&link->cache, source.tag, blocks, count, began + PEER_PATIENCE));
    for (size_t i = 0; i < count; i++) {
        found += blocks[i].found;
        reads->counts.rejects += blocks[i].rejected;
    }
    reads->counts.hits += found;
    reads->counts.misses += count - found;
    if (account->tag == tag)
        book(account, found == count, clock_now() - began);
}

/* True once the file has a source, or needs none. */
static bool try_peer(struct peer_reads *reads, struct head_id head)
{
    struct scout *scout = &reads->scout;
    struct peer_link *link = peer_link_open(reads->peers, head);

    if (!link)
        return false;
    struct source source = {.head = head, .link_serial = link->serial};
    int error = remote_cache_find_file(&link->cache, &scout->file, clock_now() + PEER_PATIENCE, &source.tag);
    uint64_t began = clock_now();

    scout->sample.found = false;
    if (source.tag)
        error = remote_cache_read(&link->cache, source.tag, &scout->sample, 1, began + PEER_PATIENCE);
    peer_link_release(reads->peers, link, error);
    struct account *account = find_account(reads, scout->tag);

    if (account && scout->sample.found) {
        account->source = source;
        account->proven = false;
        book(account, true, clock_now() - began);
    }
    return !account || account->saved_ns;
}

/* It begins anywhere, so that the readers of a file that many have cached spread over them. */
static void run_scout(void *argument)
{
    struct peer_reads *reads = argument;
    uint32_t first = (uint32_t)(random_number() % HEAD_MAX);

    reads->scout.sample.data = memory_new(BLOCK_BYTES);
    for (uint32_t i = 0; i < HEAD_MAX && !try_peer(reads, (struct head_id){(first + i) % HEAD_MAX + 1}); i++)
        continue;
    free(reads->scout.sample.data);
    fiber_sleep(SCOUT_PAUSE);
    reads->scout.out = false;
}

/* Reads that overlap count as one, since one stall makes them all slow. */
static void measure_disk(struct account *account, uint64_t duration_ns)
{
    uint64_t now = clock_now();

    if (duration_ns <= QUICK_DISK)
        account->disk_ns = 0;
    else if (now - duration_ns >= account->measured_at)
        account->disk_ns = MIN(duration_ns, 4 * MAX(account->disk_ns, QUICK_DISK / 16));
    else
        return;
    account->measured_at = now;
    account->reads = 0;
}

void peer_reads_note_disk(struct peer_reads *reads, uint64_t tag, const wire_handle *file,
                          struct wanted_block sample, uint64_t duration_ns)
{
    if (!peer_caches_any(reads->peers))
        return;
    if (!reads->accounts)
        reads->accounts = memory_new(ACCOUNT_COUNT * sizeof *reads->accounts);
    struct account *account = &reads->accounts[tag % ACCOUNT_COUNT];

    if (account->tag != tag)
        *account = (struct account){.tag = tag};
    measure_disk(account, duration_ns);
    if (account->disk_ns <= QUICK_DISK || account->saved_ns || reads->scout.out ||
        clock_now() < account->scout_at)
        return;
    account->scout_at = clock_now() + FILE_SCOUT_PAUSE;
    reads->scout = (struct scout){true, tag, *file, sample};
    fiber_start(NULL, run_scout, reads);
}
