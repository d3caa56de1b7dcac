#include "appliance/admin/activity/tally.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "base/macros.h"
#include "base/memory.h"

static struct tally_row *row_of(struct tally *tally, const struct activity_key *key)
{
    uint64_t client[2];

    memcpy(client, &key->origin.client, sizeof client);
    switch (tally->subject) {
    case TALLY_CLIENT:
        return TABLE_GET(&tally->rows, struct tally_row, client[0], client[1]);
    case TALLY_USER:
        return TABLE_GET(&tally->rows, struct tally_row, key->origin.uid, 0);
    case TALLY_SHARE:
        return TABLE_GET(&tally->rows, struct tally_row, key->filesystem, key->share);
    default:
        return TABLE_GET(&tally->rows, struct tally_row, hash_pair(key->filesystem, key->share), key->inode);
    }
}

void tally_add_counts(struct activity_counts *sum, const struct activity_counts *counts)
{
    sum->operations += counts->operations;
    sum->bytes_read += counts->bytes_read;
    sum->bytes_written += counts->bytes_written;
    sum->nanoseconds += counts->nanoseconds;
}

void tally_add(struct tally *tally, const struct activity_entry *entry, uint32_t head)
{
    struct tally_row *row = row_of(tally, &entry->key);
    uint64_t weight = activity_weight(&entry->counts);

    tally_add_counts(&row->counts, &entry->counts);
    if (weight >= row->heaviest) {
        row->key = entry->key;
        row->head = head;
        row->heaviest = weight;
    }
}

static int busiest_first(const void *first, const void *second)
{
    const struct tally_row *a = first;
    const struct tally_row *b = second;
    int order = ORDER_OF(activity_weight(&b->counts), activity_weight(&a->counts));

    return order ? order : memcmp(&a->key, &b->key, sizeof a->key);
}

struct tally_row *tally_finish(struct tally *tally, size_t most, size_t *count)
{
    struct tally_row *rows = NULL;
    size_t all = 0;

    table_for_each (struct tally_row, row, &tally->rows) {
        table_remove(&tally->rows, &row->entry);
        APPEND(rows, all) = *row;
        free(row);
    }
    table_fini(&tally->rows);
    if (all)
        qsort(rows, all, sizeof *rows, busiest_first);
    *count = MIN(all, most);
    return rows;
}

json_t *tally_encode(const struct activity_entry *entry)
{
    const struct activity_key *key = &entry->key;
    const struct activity_counts *counts = &entry->counts;
    char client[INET6_ADDRSTRLEN];

    return json_pack(
        "[s, I, I, I, I, I, I, I, I, I]", inet_ntop(AF_INET6, &key->origin.client, client, sizeof client),
        (json_int_t)key->origin.uid, (json_int_t)key->origin.protocol, key->filesystem, key->share,
        key->inode, counts->operations, counts->bytes_read, counts->bytes_written, counts->nanoseconds);
}

/* A later release may add to the list. */
bool tally_decode(const json_t *encoded, struct activity_entry *entry)
{
    struct activity_key *key = &entry->key;
    struct activity_counts *counts = &entry->counts;
    const char *client;
    json_int_t n[9];

    if (json_unpack((json_t *)encoded, "[s, I, I, I, I, I, I, I, I, I]", &client, &n[0], &n[1], &n[2], &n[3],
                    &n[4], &n[5], &n[6], &n[7], &n[8]))
        return false;
    *key = (struct activity_key){
        {.uid = (uint32_t)n[0], .protocol = (uint32_t)n[1]}, (uint64_t)n[2], (uint64_t)n[3], (uint64_t)n[4]};
    *counts = (struct activity_counts){(uint64_t)n[5], (uint64_t)n[6], (uint64_t)n[7], (uint64_t)n[8]};
    return inet_pton(AF_INET6, client, &key->origin.client) == 1;
}
