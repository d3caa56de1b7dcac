#include "head/space/quota_reservation.h"

#include <stdlib.h>

#include "base/memory.h"
#include "head/mount/mount.h"
#include "head/uplink/uplink.h"

#define IDLE_MAX (10 * SECOND)

struct quota_reservation {
    struct table_entry entry;
    struct mount *mount;
    wire_quota_reservation left;
    uint64_t taken;
    unsigned charges;
    uint64_t used_at;
};

struct quota_reservations {
    struct table table; /* by place, and owner and group */
};

struct quota_reservations *quota_reservations_new(void)
{
    return memory_new(sizeof(struct quota_reservations));
}

static struct quota_reservation *reservation_for(struct mount *mount, const wire_attributes *file)
{
    wire_quota_reservation empty = quota_reservation_of(file);
    uint64_t owner = (uint64_t)file->uid << 32 | file->gid;
    struct quota_reservation *reservation =
        TABLE_FIND(&mount->quota_reservations->table, struct quota_reservation, empty.place, owner);

    if (!reservation) {
        reservation =
            memory_copy(&(struct quota_reservation){.mount = mount, .left = empty}, sizeof *reservation);
        table_add(&mount->quota_reservations->table, &reservation->entry, empty.place, owner);
    }
    reservation->used_at = clock_now();
    return reservation;
}

static void withdraw(struct charge *charge, uint64_t blocks)
{
    assert(blocks <= charge->reservation->left.blocks);
    charge->reservation->left.blocks -= blocks;
    charge->reservation->taken += blocks;
    charge->blocks += blocks;
}

/* At once, so that a recall right behind it cannot starve the caller. */
static void take_granted_quota(const wire_call *call, const wire_reply *reply, void *context)
{
    struct charge *charge = context;

    charge->reservation->left.blocks += reply->number;
    withdraw(charge, call->arguments.as.quota.blocks);
}

int charge_take(struct mount *mount, const wire_attributes *file, uint64_t blocks, struct charge *charge)
{
    *charge = (struct charge){reservation_for(mount, file), 0};
    wire_call call = {.arguments = {CALL_GRANT_QUOTA, .as.quota = charge->reservation->left}};

    charge->reservation->charges++;
    call.arguments.as.quota.blocks = blocks;
    if (blocks > charge->reservation->left.blocks)
        return uplink_call(mount, &call, NULL, take_granted_quota, charge);
    withdraw(charge, blocks);
    return 0;
}

bool charge_fits(const struct charge *charge, const wire_attributes *file)
{
    if (!charge->reservation || !(file->flags & FILE_LIMITED))
        return !(file->flags & FILE_LIMITED);
    const wire_quota_reservation *left = &charge->reservation->left;

    return left->place == quota_reservation_of(file).place && left->uid == file->uid &&
           left->gid == file->gid;
}

void charge_move(struct charge *from, struct charge *to, uint64_t blocks)
{
    if (!from->reservation || !(blocks = MIN(blocks, from->blocks)))
        return;
    if (to->reservation != from->reservation) {
        charge_settle(to);
        to->reservation = from->reservation;
        to->reservation->charges++;
    }
    from->blocks -= blocks;
    to->blocks += blocks;
}

static void give_up(const struct quota_reservation *reservation, uint64_t blocks)
{
    wire_upward message = {.kind = UP_SPENT, .as.quota = reservation->left};

    message.as.quota.blocks = blocks;
    if (blocks)
        uplink_send(reservation->mount, &message);
}

static void end_charge(struct charge *charge)
{
    charge->reservation->taken -= charge->blocks;
    charge->reservation->charges--;
    *charge = (struct charge){0};
}

void charge_refund(struct charge *charge)
{
    if (!charge->reservation)
        return;
    charge->reservation->left.blocks += charge->blocks;
    end_charge(charge);
}

void charge_settle(struct charge *charge)
{
    if (!charge->reservation)
        return;
    give_up(charge->reservation, charge->blocks);
    end_charge(charge);
}

static void empty(struct quota_reservation *reservation)
{
    give_up(reservation, reservation->left.blocks);
    reservation->left.blocks = 0;
    if (reservation->charges)
        return;
    table_remove(&reservation->mount->quota_reservations->table, &reservation->entry);
    free(reservation);
}

void quota_reservations_return(struct mount *mount, struct range shares)
{
    table_for_each (struct quota_reservation, reservation, &mount->quota_reservations->table) {
        if (range_holds(shares, live_share(reservation->left.place)))
            empty(reservation);
    }
}

void quota_reservations_tidy(struct mount *mount)
{
    table_for_each (struct quota_reservation, reservation, &mount->quota_reservations->table) {
        if (clock_now() > reservation->used_at + IDLE_MAX)
            empty(reservation);
    }
}

void quota_reservations_report(const struct mount *mount, wire_hello *hello)
{
    table_for_each (struct quota_reservation, reservation, &mount->quota_reservations->table)
        ADD(hello, quota_reservations) =
            (wire_quota_reservation){reservation->left.place, reservation->left.uid, reservation->left.gid,
                                     reservation->left.blocks + reservation->taken};
}
