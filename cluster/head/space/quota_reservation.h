/* Quota that the server has reserved for this head, which spends it without asking. There is a reservation
 * for each owner, group and directory quota in a share. mds/services/quotas.h has the invariants. */
#pragma once

#include "head/mount/mount.h"
#include "rpc/session.h"

struct quota_reservation;

/* Blocks that have been taken from a reservation. All zeros is none. */
struct charge {
    struct quota_reservation *reservation;
    uint64_t blocks;
};

struct quota_reservations *quota_reservations_new(void);

/* The charge has the reservation, with no blocks if it fails. It may wait for every head to flush, so the
 * caller must not be using a token. */
int charge_take(struct mount *mount, const wire_attributes *file, uint64_t blocks, struct charge *charge);
/* Whether it is from the reservation that the file calls for. */
bool charge_fits(const struct charge *charge, const wire_attributes *file);
void charge_move(struct charge *from, struct charge *to, uint64_t blocks);
/* Both end a charge: one that was not used, and one whose blocks have been committed. */
void charge_refund(struct charge *charge);
void charge_settle(struct charge *charge);

/* They give back the reservations of these shares, and those that have been idle. */
void quota_reservations_return(struct mount *mount, struct range shares);
void quota_reservations_tidy(struct mount *mount);
void quota_reservations_report(const struct mount *mount, wire_hello *hello);
