#include "mds/core/name_locks.h"

#include <stdlib.h>

#include "base/memory.h"
#include "mds/core/request.h"
#include "mds/core/server.h"

/* Exists while it is held or waited for. */
struct name_lock {
    struct table_entry entry;
    struct rwlock rwlock;
};

struct name_locks {
    struct table table;
};

struct name_locks *name_locks_new(void)
{
    return memory_new(sizeof(struct name_locks));
}

void name_locks_free(struct mds *mds)
{
    table_fini(&mds->name_locks->table);
    free(mds->name_locks);
}

bool name_locks_in_use(const struct mds *mds)
{
    return mds->name_locks->table.entries.count;
}

static struct name_lock *find(const struct mds *mds, const struct name_lock_want *want)
{
    return TABLE_FIND(&mds->name_locks->table, struct name_lock, want->share, want->place);
}

void name_locks_want(struct request *request, const wire_handle *file, enum name_lock_kind kind,
                     enum rwlock_mode mode)
{
    APPEND(request->wanted, request->wanted_count) =
        (struct name_lock_want){file->share, file->inode * 2 + kind, mode};
}

static int compare_places(const void *first, const void *second)
{
    const struct name_lock_want *a = first;
    const struct name_lock_want *b = second;

    return a->share != b->share ? ORDER_OF(a->share, b->share) : ORDER_OF(a->place, b->place);
}

bool name_locks_available(const struct request *request)
{
    for (size_t i = 0; i < request->wanted_count; i++) {
        const struct name_lock_want *want = &request->wanted[i];
        const struct name_lock *lock = find(request->mds, want);
        const struct name_lock_want *held = NULL;

        if (!lock || rwlock_available(&lock->rwlock, want->mode))
            continue;
        if (request->held_count)
            held = bsearch(want, request->held, request->held_count, sizeof *want, compare_places);
        if (!held || held->mode < want->mode)
            return false;
    }
    return true;
}

void name_locks_take(struct request *request)
{
    name_locks_release(request);
    qsort(request->wanted, request->wanted_count, sizeof *request->wanted, compare_places);
    for (size_t i = 0; i < request->wanted_count; i++) {
        struct name_lock_want want = request->wanted[i];
        struct name_lock *lock =
            TABLE_GET(&request->mds->name_locks->table, struct name_lock, want.share, want.place);

        for (; i + 1 < request->wanted_count && compare_places(&want, &request->wanted[i + 1]) == 0; i++)
            want.mode = MAX(want.mode, request->wanted[i + 1].mode);
        rwlock_lock(&lock->rwlock, want.mode);
        APPEND(request->held, request->held_count) = want;
    }
}

void name_locks_release(struct request *request)
{
    while (request->held_count) {
        struct name_lock *lock = find(request->mds, &request->held[--request->held_count]);

        rwlock_unlock(&lock->rwlock);
        if (!rwlock_held(&lock->rwlock)) {
            table_remove(&request->mds->name_locks->table, &lock->entry);
            free(lock);
        }
    }
    free(request->held);
    request->held = NULL;
}
