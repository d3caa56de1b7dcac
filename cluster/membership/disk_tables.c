#include "membership/disk_tables.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/sync.h"
#include "membership/ledger_witness.h"

/* A ledger entry is the disk tables of all volumes, one after another. */
struct disk_tables {
    struct ledger *ledger;
    struct ledger_witness witness;
    struct bytes entry;
    bool caught_up;
    void (*changed)(void *context);
    void *context;
    struct mutex proposing;
    bool pending; /* a proposal has no outcome yet */
    int outcome;
    struct condition decided;
};

static const struct disk_table *disk_table_at(const struct disk_tables *tables, size_t offset)
{
    const struct disk_table *table = (const void *)(tables->entry.data + offset);
    size_t left = tables->entry.size - offset;

    return left >= sizeof table->header && disk_table_valid(table, left, table->header.filesystem) ? table
                                                                                                   : NULL;
}

const struct disk_table *disk_tables_find(const struct disk_tables *tables, uint64_t volume)
{
    const struct disk_table *table;

    for (size_t offset = 0; (table = disk_table_at(tables, offset)) && table->header.filesystem != volume;)
        offset += table->header.size;
    return table;
}

static void apply(void *context, struct ledger_number number, const void *data, size_t size)
{
    struct disk_tables *tables = context;

    (void)number;
    tables->entry.size = 0;
    bytes_append(&tables->entry, data, size);
    tables->caught_up = true;
    tables->changed(tables->context);
}

static void note_change(void *context)
{
    struct disk_tables *tables = context;

    tables->caught_up |= tables->ledger && ledger_current(tables->ledger);
    tables->changed(tables->context);
}

/* What the other head decided alone is on the labels of its disks, and is taken from there. */
static int agree(struct ledger_witness *witness, const ledger_mark *own, ledger_mark *other)
{
    (void)witness;
    (void)own;
    *other = (ledger_mark){0};
    return 0;
}

int disk_tables_open(struct group *group, struct head_id self, struct ledger_store *store,
                     void (*changed)(void *context), void *context, struct disk_tables **opened)
{
    struct disk_tables *tables = memory_new(sizeof *tables);

    *tables = (struct disk_tables){.witness.exchange = agree, .changed = changed, .context = context};
    int error =
        ledger_open(group, &(struct ledger_setup){self, store, apply, note_change, tables}, &tables->ledger);
    if (error) {
        free(tables);
        return error;
    }
    ledger_set_witness(tables->ledger, &tables->witness);
    *opened = tables;
    return 0;
}

bool disk_tables_caught_up(const struct disk_tables *tables)
{
    return tables->caught_up;
}

bool disk_tables_repaired(const struct disk_tables *tables)
{
    return ledger_repaired(tables->ledger);
}

bool disk_tables_settled(const struct disk_tables *tables)
{
    return ledger_current(tables->ledger);
}

void disk_tables_retry(struct disk_tables *tables)
{
    ledger_retry(tables->ledger);
}

static void decide(void *context, int status)
{
    struct disk_tables *tables = context;

    tables->outcome = status;
    tables->pending = false;
    condition_wake(&tables->decided);
}

static int propose_once(struct disk_tables *tables, const struct disk_table *next)
{
    struct bytes entry = {0};
    const struct disk_table *table;

    for (size_t offset = 0; (table = disk_table_at(tables, offset)); offset += table->header.size) {
        if (table->header.filesystem != next->header.filesystem)
            bytes_append(&entry, table, table->header.size);
    }
    bytes_append(&entry, next, next->header.size);
    tables->pending = true;
    int error = ledger_propose(tables->ledger, entry.data, entry.size, decide, tables);
    bytes_free(&entry);
    while (!error && tables->pending)
        condition_wait(&tables->decided);
    return error ? error : tables->outcome;
}

static uint64_t generation_in_force(const struct disk_tables *tables, uint64_t volume)
{
    const struct disk_table *table = disk_tables_find(tables, volume);

    return table ? disk_table_generation(table) : 0;
}

/* Proposes again after -ESTALE if the entry that came first changed only another volume. */
int disk_tables_propose(struct disk_tables *tables, uint64_t basis, const struct disk_table *next)
{
    int error = -ESTALE;

    mutex_lock(&tables->proposing);
    while (error == -ESTALE && generation_in_force(tables, next->header.filesystem) == basis)
        error = propose_once(tables, next);
    mutex_unlock(&tables->proposing);
    return error;
}
