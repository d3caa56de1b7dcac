#include "head/space/quota_reservation.h"

#include <stdlib.h>

#include "base/memory.h"

#define IDLE_MAX (10 * SECOND)

struct purse {
    struct table_entry entry;
    struct mount *mount;
    wire_purse left;
    uint64_t taken;
    unsigned charges;
    uint64_t used_at;
};

static struct purse *purse_for(struct mount *mount, const wire_attributes *file)
{
    uint64_t owner = (uint64_t)file->uid << 32 | file->gid;
    struct purse *purse = TABLE_FIND(&mount->purses, struct purse, file->handle.share, owner);

    if (!purse) {
        purse = memory_copy(
            &(struct purse){.mount = mount, .left = {file->handle.share, file->uid, file->gid, 0}},
            sizeof *purse);
        table_add(&mount->purses, &purse->entry, file->handle.share, owner);
    }
    purse->used_at = clock_now();
    return purse;
}

static void withdraw(struct charge *charge, uint64_t blocks)
{
    charge->purse->left.blocks -= blocks;
    charge->purse->taken += blocks;
    charge->blocks += blocks;
}

/* At once, so that a recall right behind it cannot starve the caller. */
static void take_promise(const wire_call *call, const wire_reply *reply, void *context)
{
    struct charge *charge = context;

    charge->purse->left.blocks += reply->number;
    withdraw(charge, call->arguments.as.purse.blocks);
}

int charge_take(struct mount *mount, const wire_attributes *file, uint64_t blocks, struct charge *charge)
{
    *charge = (struct charge){purse_for(mount, file), 0};
    wire_call call = {.arguments = {CALL_GRANT_QUOTA, .as.purse = charge->purse->left}};

    charge->purse->charges++;
    call.arguments.as.purse.blocks = blocks;
    if (blocks > charge->purse->left.blocks)
        return uplink_call(mount, &call, NULL, take_promise, charge);
    withdraw(charge, blocks);
    return 0;
}

bool charge_fits(const struct charge *charge, const wire_attributes *file)
{
    if (!charge->purse || !(file->flags & FILE_LIMITED))
        return !(file->flags & FILE_LIMITED);
    return charge->purse->left.uid == file->uid && charge->purse->left.gid == file->gid;
}

void charge_move(struct charge *from, struct charge *to, uint64_t blocks)
{
    if (!from->purse || !(blocks = MIN(blocks, from->blocks)))
        return;
    if (to->purse != from->purse) {
        charge_settle(to);
        to->purse = from->purse;
        to->purse->charges++;
    }
    from->blocks -= blocks;
    to->blocks += blocks;
}

static void give_up(const struct purse *purse, uint64_t blocks)
{
    wire_upward message = {.kind = UP_SPENT, .as.purse = purse->left};

    message.as.purse.blocks = blocks;
    if (blocks)
        uplink_send(purse->mount, &message);
}

static void end_charge(struct charge *charge)
{
    charge->purse->taken -= charge->blocks;
    charge->purse->charges--;
    *charge = (struct charge){0};
}

void charge_refund(struct charge *charge)
{
    if (!charge->purse)
        return;
    charge->purse->left.blocks += charge->blocks;
    end_charge(charge);
}

void charge_settle(struct charge *charge)
{
    if (!charge->purse)
        return;
    give_up(charge->purse, charge->blocks);
    end_charge(charge);
}

static void empty(struct purse *purse)
{
    give_up(purse, purse->left.blocks);
    purse->left.blocks = 0;
    if (purse->charges)
        return;
    table_remove(&purse->mount->purses, &purse->entry);
    free(purse);
}

void purses_return(struct mount *mount, struct range shares)
{
    table_for_each (struct purse, purse, &mount->purses) {
        if (range_holds(shares, purse->left.share))
            empty(purse);
    }
}

void purses_tidy(struct mount *mount)
{
    table_for_each (struct purse, purse, &mount->purses) {
        if (clock_now() > purse->used_at + IDLE_MAX)
            empty(purse);
    }
}

void purses_report(const struct mount *mount, wire_hello *hello)
{
    table_for_each (struct purse, purse, &mount->purses)
        ADD(hello, purses) = (wire_purse){purse->left.share, purse->left.uid, purse->left.gid,
                                          purse->left.blocks + purse->taken};
}
