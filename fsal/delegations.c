#include "delegations.h"

#include "caller.h"
#include "compat.h"
#include "holders.h"
#include "object.h"
#include "operations.h"
#include "reclaim.h"

#include <search.h>

/* To the core, its owner is the address of Ganesha's state. */
struct delegation {
    uint64_t owner;
    struct lernas_handle file;
    struct compat_export export;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *delegations;

static _Thread_local struct {
    struct lernas_handle file;
    uint64_t change;
    uint32_t request;
} last_lookup;

static int compare(const void *first, const void *second)
{
    return ORDER_OF(*(const uint64_t *)first, *(const uint64_t *)second);
}

void delegations_note_lookup(const struct lernas_attributes *found)
{
    last_lookup.file = found->handle;
    last_lookup.change = found->change;
    last_lookup.request = compat_current_call().id;
}

static bool has_changed_since_lookup(const struct lernas_handle *file)
{
    struct lernas_attributes now;
    if (last_lookup.request != compat_current_call().id || memcmp(&last_lookup.file, file, sizeof *file) != 0)
        return false;
    return lernas_getattr(session, file, &now) != 0 || now.change != last_lookup.change;
}

void delegations_recall(uint64_t owner)
{
    pthread_mutex_lock(&lock);
    struct delegation *const *found = tfind(&owner, &delegations, compare);
    if (found)
        compat_recall_delegations((*found)->export, &(*found)->file);
    pthread_mutex_unlock(&lock);
}

static void remember(const struct state_t *state, const struct lernas_handle *file)
{
    const struct delegation delegation = {(uintptr_t)state, *file, compat_current_export()};
    pthread_mutex_lock(&lock);
    if (!tsearch(memory_copy(&delegation, sizeof delegation), &delegations, compare))
        abort();
    pthread_mutex_unlock(&lock);
}

void delegations_end(struct state_t *state)
{
    uint64_t owner = (uintptr_t)state;
    if (!compat_is_delegation(state))
        return;

    pthread_mutex_lock(&lock);
    struct delegation *const *found = tfind(&owner, &delegations, compare);
    struct delegation *delegation = found ? *found : NULL;
    tdelete(&owner, &delegations, compare);
    pthread_mutex_unlock(&lock);

    if (delegation && !reclaim_handing_over()) {
        status_of(lernas_share_mode(session, &delegation->file, owner, NULL, 0, 0, 0));
        holders_release(state);
    }
    free(delegation);
}

/* Ganesha closes the state of one that is refused or returned. */
static fsal_status_t set_delegation(struct fsal_obj_handle *object, struct state_t *state, void *client,
                                    fsal_deleg_t kind)
{
    const struct lernas_handle *file = handle_of(object);
    if (kind != FSAL_DELEG_RD)
        return status_of(kind == FSAL_DELEG_NONE ? 0 : -ENOTSUP);

    remember(state, file);
    int error = holders_add(client, state);
    if (!error)
        error = lernas_delegate(session, file, (uintptr_t)state, caller_label(NULL));
    return status_of(!error && has_changed_since_lookup(file) ? -EAGAIN : error);
}

void delegations_add_operations(struct fsal_obj_ops *operations)
{
    operations->lease_op2 = set_delegation;
}
